// The guard's half of the verify path: find the text, then hand it to core's `verifyText`.
import { HttpException, HttpStatus, type ExecutionContext } from '@nestjs/common';
import { MortalStoreError, type RefusalReason } from '../../core/errors.js';
import {
  abandon,
  andThen,
  isThenable,
  type MaybePromise,
} from '../../core/support/maybe-promise.js';
import type { MortalToken } from '../../core/tokens/token.js';
import { verifyText, isMissing, type Recovery } from '../../core/tokens/verify.js';
import { isCrossOrigin } from '../http/cross-origin.js';
import { renewIfDue, type Carriage } from './renewal.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { badToken, CROSS_ORIGIN, reportStoreFailure, type Refusal } from '../transports/refusal.js';
import type { Rules } from './rules.js';
import { remembered, type Transport, type Visit } from '../transports/transport.js';

/** One call of a handler, or one handshake, that asks to be let in. */
export interface Call {
  readonly context: ExecutionContext;
  readonly transport: Transport;
  readonly visit: Visit;
  readonly rules: Rules;
  readonly trustedOrigins: ReadonlySet<string>;
}

export type Admission =
  | { readonly admitted: true; readonly token: MortalToken; readonly guarded: GuardedScope }
  | { readonly admitted: true; readonly token?: undefined }
  | { readonly admitted: false; readonly refusal: Refusal };

/** What a source found, and how it travelled. */
interface Found {
  readonly text: unknown;
  readonly via: Carriage;
}

/** Throws, or rejects, if one of the app's own functions fails. */
export function decide(call: Call): MaybePromise<Admission> {
  const admission = tryScopes(call, 0, 'missing');
  return admission instanceof Promise ? admission.catch(refuseForStore) : admission;
}

function refuseForStore(error: unknown): Admission {
  if (!(error instanceof MortalStoreError)) throw error;
  return { admitted: false, refusal: reportStoreFailure(error) };
}

/** The first of the handler's scopes that has a good token wins. */
function tryScopes(call: Call, index: number, reason: RefusalReason): MaybePromise<Admission> {
  const guarded = call.rules.scopes[index];
  if (!guarded) {
    const mayBeAnonymous = call.rules.access === 'optional' && reason === 'missing';
    return mayBeAnonymous ? { admitted: true } : { admitted: false, refusal: badToken(reason) };
  }
  return andThen(trySources(call, guarded, 0), (result) => {
    if (result === 'cross-origin') return { admitted: false, refusal: CROSS_ORIGIN };
    if (result.valid) return { admitted: true, token: result.token, guarded };
    return tryScopes(call, index + 1, moreTelling(reason, result.reason));
  });
}

// To all scopes but its own, an expired token is merely forged.
const VAGUEST_FIRST: readonly RefusalReason[] = ['missing', 'malformed', 'forged'];

function moreTelling(earlier: RefusalReason, later: RefusalReason): RefusalReason {
  const rank = (reason: RefusalReason): number =>
    VAGUEST_FIRST.includes(reason) ? VAGUEST_FIRST.indexOf(reason) : Infinity;
  return rank(later) > rank(earlier) ? later : earlier;
}

/** The first source that finds something decides. */
function trySources(
  call: Call,
  guarded: GuardedScope,
  index: number,
): MaybePromise<Recovery | 'cross-origin'> {
  const source = guarded.sources[index];
  if (!source) return { valid: false, reason: 'missing' };

  call.visit.cookieFound = false;
  const text = source(call.context);
  if (isThenable(text)) {
    abandon(text);
    throw guarded.scope.checks.error('from', 'gave a promise. A source must give the text at once');
  }
  if (isMissing(text)) return trySources(call, guarded, index + 1);
  if (!call.visit.cookieFound) return verifyOnce(call, guarded, { text, via: 'no cookie' });

  // Before verifying, so that a forged request spends and renews nothing.
  if (isCrossOrigin(call.transport.incoming(call.context), call.trustedOrigins)) {
    return 'cross-origin';
  }
  const via = guarded.cookie && index === 0 ? 'own cookie' : 'other cookie';
  // A browser sends a dead cookie unasked, so where a token is optional it counts as none.
  return andThen(verifyOnce(call, guarded, { text, via }), (recovery) =>
    recovery.valid || call.rules.access !== 'optional'
      ? recovery
      : trySources(call, guarded, index + 1),
  );
}

function verifyOnce(call: Call, guarded: GuardedScope, found: Found): MaybePromise<Recovery> {
  const { scope } = guarded;
  // Never shared: one link must not run a mutation once for each alias in a GraphQL request.
  if (scope.singleUse && !call.rules.keep) return spend(call, guarded, found.text);

  const verdicts = call.transport.verdicts?.(call.context);
  if (!verdicts || typeof found.text !== 'string') return verifyAndRenew(call, guarded, found);
  return remembered(verdicts, JSON.stringify([scope.name, found.text]), () =>
    verifyAndRenew(call, guarded, found),
  );
}

function spend(call: Call, { scope }: GuardedScope, text: unknown): MaybePromise<Recovery> {
  if (call.transport.incoming(call.context).method !== 'HEAD') return verifyText(scope, text, 'spend');
  // A mail scanner. It is told that the link works, as an error might make it try GET.
  return andThen(verifyText(scope, text, 'keep'), (recovery) => {
    if (recovery.valid) throw new HttpException('', HttpStatus.NO_CONTENT);
    return recovery;
  });
}

function verifyAndRenew(call: Call, guarded: GuardedScope, found: Found): MaybePromise<Recovery> {
  const verifyTextd = verifyText(guarded.scope, found.text, 'keep');
  if (!guarded.scope.renew) return verifyTextd;
  return andThen(verifyTextd, (recovery) =>
    renewIfDue(guarded, recovery, found.via, call.transport.response?.(call.context)),
  );
}
