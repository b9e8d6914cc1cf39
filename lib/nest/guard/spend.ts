import { HttpException, HttpStatus, type ExecutionContext } from '@nestjs/common';
import type { MortalToken } from '../../core/tokens/token.js';
import { verifyText, type Recovery } from '../../core/tokens/verify.js';
import { remembered } from '../support/remembered.js';
import { isSameCall } from '../transports/arguments.js';
import type { Call } from './call.js';
import type { Found } from './find-texts.js';
import type { Rules } from './rules.js';

// A subclass may hand on a context of its own making, which nothing ties to the call that another
// guard has just spent the token for. So a spent token lets one call past each class of guard, for
// that handler on that request or socket. Every call meets the same guards, so only one gets in.
const claimsBySpent = new WeakMap<MortalToken, Map<unknown, ExecutionContext>>();
const latestByHolder = new WeakMap<object, Map<Rules, MortalToken>>();

/** False if the token is a spent one that has let another call past this class of guard. */
export function claimSpending({ guard, context }: Call, token: MortalToken | undefined): boolean {
  const claims = token && claimsBySpent.get(token);
  return (
    !claims ||
    isSameCall(
      remembered(claims, guard, () => context),
      context,
    )
  );
}

/** Verifies and spends a single-use token. */
export async function spend(call: Call, found: Found): Promise<Recovery> {
  const { context, transport, rules } = call;
  const { guarded, text } = found;

  if (transport.incoming(context).method === 'HEAD') {
    // A mail scanner. It is told that the link works, as an error might make it try GET.
    const recovery = await verifyText(guarded.scope, text, 'keep');
    if (recovery.valid) throw new HttpException('', HttpStatus.NO_CONTENT);
    return recovery;
  }

  const recovery = await verifyText(guarded.scope, text, 'spend');
  const latest = remembered(latestByHolder, transport.holder(context) ?? call, () => new Map());
  if (recovery.valid) {
    claimsBySpent.set(recovery.token, new Map([[call.guard, context]]));
    latest.set(rules, recovery.token);
    return recovery;
  }

  const spent: MortalToken | undefined = latest.get(rules);
  const isSpentHere = recovery.reason === 'used' && spent && spent.text === recovery.token?.text;
  return isSpentHere && claimSpending(call, spent) ? { valid: true, token: spent } : recovery;
}
