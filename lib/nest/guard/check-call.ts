import { andThen, firstVerdict, type MaybePromise } from '../../core/support/maybe-promise.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import {
  verifiedToken,
  type Attempt,
  type Rejected,
  type StepResult,
  type Verdict,
} from './attempt.js';
import type { Call, Outcome } from './call.js';
import { refuse, refuseForStore } from './refuse.js';
import { checkOrigin } from './steps/check-origin.js';
import { limitCaching } from './steps/limit-caching.js';
import { loadUser } from './steps/load-user.js';
import { planRenewal, renew } from './steps/renew.js';
import { spend } from './steps/spend.js';
import { verify } from './steps/verify.js';
import { textsOf } from './texts.js';

/** What each text goes through, until a step gives a verdict. */
const STEPS: ReadonlyArray<(attempt: Attempt) => StepResult> = [
  checkOrigin, // First, so that another site's request spends and renews nothing.
  limitCaching,
  verify,
  planRenewal, // Before the wait for the user, during which a logout can withdraw it.
  loadUser,
  spend, // These two come last, so that a refused token is neither spent nor renewed.
  renew,
];

type Failure = Rejected & { readonly guarded: GuardedScope };

/** The first good text lets the call in. Throws, or rejects, if one of the app's functions fails. */
export function checkCall(call: Call): MaybePromise<Outcome> {
  let failure: Failure | undefined;

  const decided = firstVerdict(textsOf(call), (attempt) =>
    andThen(checkText(attempt), (verdict): Outcome | undefined => {
      const { guarded } = attempt;
      if (verdict.valid) return { call, guarded, token: verdict.token, user: verdict.user };
      if (verdict.reason === 'cross-origin') return refuse(guarded, verdict.reason);
      if (!attempt.mayBeDead) failure = moreTelling(failure, { ...verdict, guarded });
      return undefined;
    }),
  );
  const outcome = andThen(decided, (settled) => settled ?? withNoGoodText(call, failure));
  return outcome instanceof Promise ? outcome.catch(refuseForStore) : outcome;
}

function checkText(attempt: Attempt): MaybePromise<Verdict> {
  return andThen(
    firstVerdict(STEPS.values(), (step) => step(attempt)),
    (verdict) => verdict ?? { valid: true, token: verifiedToken(attempt), user: attempt.user },
  );
}

function withNoGoodText(call: Call, failure: Failure | undefined): Outcome {
  if (failure) return refuse(failure.guarded, failure.reason, failure.token);
  if (call.rules.access === 'optional') return { call, token: undefined };
  return refuse(call.rules.scopes[0] as GuardedScope, 'missing');
}

// To all scopes but its own, an expired token is merely forged.
const VAGUEST_FIRST: ReadonlyArray<Failure['reason']> = ['malformed', 'forged'];

function moreTelling(earlier: Failure | undefined, later: Failure): Failure {
  const rank = ({ reason }: Failure): number =>
    VAGUEST_FIRST.includes(reason) ? VAGUEST_FIRST.indexOf(reason) : Infinity;
  return !earlier || rank(later) > rank(earlier) ? later : earlier;
}
