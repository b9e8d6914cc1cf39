// Steps 2 to 5 of the guard, for each text that a call offers until one is good.
import { MortalStoreError, type RefusalReason } from '../../core/errors.js';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import { verifyText, type Recovery } from '../../core/tokens/verify.js';
import { forbidSharedCaching } from '../http/caching.js';
import { isCrossOrigin } from '../http/cross-origin.js';
import {
  badToken,
  CROSS_ORIGIN,
  reportStoreFailure,
  reportUnknownOrigin,
  type Refusal,
} from '../transports/refusal.js';
import { spends, type Call, type Outcome } from './call.js';
import { findTexts, type Found } from './find-texts.js';
import { onceInOperation } from './once-in-operation.js';
import { renewIfDue } from './renewal.js';
import { spend } from './spend.js';

/** Throws, or rejects, if one of the app's own functions fails. */
export function checkCall(call: Call): MaybePromise<Outcome> {
  const outcome = tryEach(call, findTexts(call), 'missing');
  return outcome instanceof Promise ? outcome.catch(refuseForStore) : outcome;
}

function tryEach(call: Call, texts: Iterator<Found>, reason: RefusalReason): MaybePromise<Outcome> {
  // 2. Find the text.
  const found = texts.next().value as Found | undefined;
  if (!found) {
    const isAnonymous = call.rules.access === 'optional' && reason === 'missing';
    return isAnonymous ? { call, token: undefined } : { refusal: badToken(reason) };
  }

  // 3. Check the origin, first, so that a forged request spends and renews nothing.
  const refusal = found.inCookie && checkOrigin(call);
  if (refusal) return { refusal };

  // 4 and 5. Verify, and spend or renew.
  const recovery = verify(call, found);

  const passOrGoOn = (result: Recovery): MaybePromise<Outcome> => {
    if (result.valid) return { call, token: result.token, guarded: found.guarded };
    return tryEach(call, texts, found.mayBeDead ? reason : moreTelling(reason, result.reason));
  };
  return recovery instanceof Promise ? recovery.then(passOrGoOn) : passOrGoOn(recovery);
}

function checkOrigin({ app, context, transport }: Call): Refusal | undefined {
  const sent = transport.sent(context);
  if (!sent) return reportUnknownOrigin(app);
  return isCrossOrigin(sent, app.trustedOrigins) ? CROSS_ORIGIN : undefined;
}

function verify(call: Call, found: Found): MaybePromise<Recovery> {
  const response = found.inAddress && call.transport.response?.(call.context);
  if (response) forbidSharedCaching(response);

  if (spends(call, found.guarded)) return spend(call, found);
  return onceInOperation(call, found, verifyAndRenew);
}

function verifyAndRenew(call: Call, found: Found): MaybePromise<Recovery> {
  const recovery = verifyText(found.guarded.scope, found.text, 'keep');
  return found.guarded.scope.renew ? renewIfDue(call, found, recovery) : recovery;
}

// To all scopes but its own, an expired token is merely forged.
const VAGUEST_FIRST: readonly RefusalReason[] = ['missing', 'malformed', 'forged'];

function moreTelling(earlier: RefusalReason, later: RefusalReason): RefusalReason {
  const rank = (reason: RefusalReason): number =>
    VAGUEST_FIRST.includes(reason) ? VAGUEST_FIRST.indexOf(reason) : Infinity;
  return rank(later) > rank(earlier) ? later : earlier;
}

export function refuseForStore(error: unknown): Outcome {
  if (!(error instanceof MortalStoreError)) throw error;
  return { refusal: reportStoreFailure(error) };
}
