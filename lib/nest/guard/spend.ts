import { HttpException, HttpStatus, type ExecutionContext } from '@nestjs/common';
import type { MortalToken } from '../../core/tokens/token.js';
import { verifyText } from '../../core/tokens/verify.js';
import { remembered } from '../support/remembered.js';
import { isSameCall } from '../transports/arguments.js';
import type { Call, Checked } from './call.js';
import type { Found } from './find-text.js';
import { loadUser } from './load-user.js';
import type { Rules } from './rules.js';

// A subclass may hand on a context of its own making, which nothing ties to the call that another
// guard has just spent the token for. So a spent token lets one call past each class of guard, for
// that handler on that request or socket. Every call meets the same guards, so only one gets in.
const claimsBySpent = new WeakMap<MortalToken, Map<unknown, ExecutionContext>>();
const latestByHolder = new WeakMap<object, Map<Rules, Checked & { valid: true }>>();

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

/** Verifies a single-use token, loads its user, and only then spends it. */
export async function spend(call: Call, found: Found): Promise<Checked> {
  const { context, transport, rules } = call;

  if (transport.incoming(context).method === 'HEAD') {
    // A mail scanner. It is told that the link works, as an error might make it try GET.
    const checked = await checkUnspent(call, found);
    if (checked.valid) throw new HttpException('', HttpStatus.NO_CONTENT);
    return checked;
  }

  const checked = await checkAndSpend(call, found);
  const latest = remembered(latestByHolder, transport.holder(context) ?? call, () => new Map());
  if (checked.valid) {
    claimsBySpent.set(checked.token, new Map([[call.guard, context]]));
    latest.set(rules, checked);
    return checked;
  }

  const spent: (Checked & { valid: true }) | undefined = latest.get(rules);
  const isSpentHere =
    checked.reason === 'used' && spent && spent.token.text === checked.token?.text;
  return isSpentHere && claimSpending(call, spent.token) ? spent : checked;
}

async function checkUnspent({ context }: Call, { guarded, text }: Found): Promise<Checked> {
  const recovery = await verifyText(guarded.scope, text, 'keep');
  return recovery.valid ? loadUser(guarded, recovery.token, context) : recovery;
}

async function checkAndSpend(call: Call, found: Found): Promise<Checked> {
  const { guarded, text } = found;
  if (!guarded.loadUser) return verifyText(guarded.scope, text, 'spend');
  const checked = await checkUnspent(call, found);
  if (!checked.valid) return checked;
  // Verified again, since loading may have taken long.
  const recovery = await verifyText(guarded.scope, text, 'spend');
  return recovery.valid ? checked : recovery;
}
