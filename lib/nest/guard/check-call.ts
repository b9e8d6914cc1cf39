// Steps 2 to 6 of the guard, for each text that a call offers until one is good.
import type { RefusalReason } from '../../core/errors.js';
import { andThen, type MaybePromise } from '../../core/support/maybe-promise.js';
import type { MortalToken } from '../../core/tokens/token.js';
import { forbidSharedCaching } from '../http/caching.js';
import { isCrossOrigin } from '../http/cross-origin.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { reportUnknownOrigin } from '../transports/refusal.js';
import { spends, type Call, type Checked, type Outcome } from './call.js';
import { findText, type Found } from './find-text.js';
import { loadUser } from './load-user.js';
import { verifyOnceInOperation } from './once-in-operation.js';
import { refuse, refuseForStore } from './refuse.js';
import { prepareRenewal } from './renewal.js';
import { spend } from './spend.js';

/** Why a text was no good. */
interface Failure {
  readonly guarded: GuardedScope;
  readonly reason: RefusalReason;
  readonly token?: MortalToken;
}

/** Throws, or rejects, if one of the app's own functions fails. */
export function checkCall(call: Call): MaybePromise<Outcome> {
  const outcome = tryNextText(call, undefined, undefined);
  return outcome instanceof Promise ? outcome.catch(refuseForStore) : outcome;
}

function tryNextText(
  call: Call,
  after: Found | undefined,
  failure: Failure | undefined,
): MaybePromise<Outcome> {
  // 2. Find the text.
  const found = findText(call, after);
  if (!found) {
    if (failure) return refuse(failure.guarded, failure.reason, failure.token);
    if (call.rules.access === 'optional') return { call, token: undefined };
    return refuse(call.rules.scopes[0] as GuardedScope, 'missing');
  }
  const { guarded } = found;

  // 3. Check the origin, first, so that a forged request spends and renews nothing.
  if (found.inCookie && !isFromTrustedOrigin(call)) return refuse(guarded, 'cross-origin');

  const checked = checkText(call, found);
  if (!(checked instanceof Promise)) return passOrGoOn(call, found, checked, failure);
  return checked.then((settled) => passOrGoOn(call, found, settled, failure));
}

function passOrGoOn(
  call: Call,
  found: Found,
  checked: Checked,
  failure: Failure | undefined,
): MaybePromise<Outcome> {
  const { guarded } = found;
  if (checked.valid) return { call, token: checked.token, guarded, user: checked.user };
  if (found.mayBeDead) return tryNextText(call, found, failure);
  return tryNextText(call, found, moreTelling(failure, { ...checked, guarded }));
}

function isFromTrustedOrigin({ app, context, transport }: Call): boolean {
  const sent = transport.sent(context);
  if (sent) return !isCrossOrigin(sent, app.trustedOrigins);
  reportUnknownOrigin(app);
  return false;
}

function checkText(call: Call, found: Found): MaybePromise<Checked> {
  const { guarded } = found;
  const response = found.inAddress && call.transport.response?.(call.context);
  if (response) forbidSharedCaching(response);

  // 4 to 6 for a single-use token.
  if (spends(call, guarded)) return spend(call, found);

  // 4. Verify.
  const verifying = verifyOnceInOperation(call, found);
  return guarded.loadUser || guarded.scope.renew ? loadAndRenew(call, found, verifying) : verifying;
}

function loadAndRenew(
  call: Call,
  found: Found,
  verifying: MaybePromise<Checked>,
): MaybePromise<Checked> {
  return andThen(verifying, (verified) => {
    if (!verified.valid) return verified;
    const renew = prepareRenewal(call, found, verified.token);
    // 5 and 6. Load the user, and only then renew.
    return andThen(loadUser(found.guarded, verified.token, call.context), (checked) => {
      if (!checked.valid || !renew) return checked;
      return renew().then((renewal) => (renewal.valid ? checked : renewal));
    });
  });
}

// To all scopes but its own, an expired token is merely forged.
const VAGUEST_FIRST: readonly RefusalReason[] = ['malformed', 'forged'];

function moreTelling(earlier: Failure | undefined, later: Failure): Failure {
  const rank = ({ reason }: Failure): number =>
    VAGUEST_FIRST.includes(reason) ? VAGUEST_FIRST.indexOf(reason) : Infinity;
  return !earlier || rank(later) > rank(earlier) ? later : earlier;
}
