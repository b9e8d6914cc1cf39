import { HttpException, HttpStatus } from '@nestjs/common';
import { verifyText, type Recovery } from '../../core/tokens/verify.js';
import { remembered } from '../support/remembered.js';
import type { Call } from './call.js';
import type { Found } from './find-texts.js';
import type { Rules } from './rules.js';

interface Spending {
  readonly found: Found;
  readonly recovery: Recovery;
  /** The classes of guard that have let a call in on it. */
  readonly guards: Set<unknown>;
}

const latestByHolder = new WeakMap<object, Map<Rules, Spending>>();

/**
 * Verifies and spends a single-use token.
 *
 * A subclass may hand on a context of its own making, which nothing ties to the call that another
 * guard has just spent the token for. So one spending lets each class of guard pass once, for that
 * handler on that request or socket. Every call meets the same guards, so only one gets through.
 */
export async function spend(call: Call, found: Found): Promise<Recovery> {
  const { context, transport, rules, guard } = call;
  const { guarded, text } = found;

  if (transport.incoming(context).method === 'HEAD') {
    // A mail scanner. It is told that the link works, as an error might make it try GET.
    const recovery = await verifyText(guarded.scope, text, 'keep');
    if (recovery.valid) throw new HttpException('', HttpStatus.NO_CONTENT);
    return recovery;
  }

  const recovery = await verifyText(guarded.scope, text, 'spend');
  const holder = transport.holder(context);
  if (!holder) return recovery;
  const latest = remembered(latestByHolder, holder, () => new Map<Rules, Spending>());
  if (recovery.valid) {
    latest.set(rules, { found, recovery, guards: new Set([guard]) });
    return recovery;
  }

  const earlier = recovery.reason === 'used' && latest.get(rules);
  const isSameToken = earlier && earlier.found.guarded === guarded && earlier.found.text === text;
  if (!isSameToken || earlier.guards.has(guard)) return recovery;
  earlier.guards.add(guard);
  return earlier.recovery;
}
