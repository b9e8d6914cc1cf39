import { MortalTokenError } from '../errors.js';
import type { Scope } from '../scopes/scope.js';
import { writeToken } from './create.js';
import { askStore, keyOf, recordLifetime } from './records.js';
import { boundValueOf, isStillBound, refusalFor } from './state.js';
import type { MortalToken } from './token.js';
import { authenticate } from './verify.js';

/** Whether a guard should renew a token that it has just verified. */
export function isRenewalDue(scope: Scope, token: MortalToken): boolean {
  if (!scope.renew || scope.singleUse) return false;
  const now = scope.now();
  const expiresAt = token.expiresAt.getTime();
  return expiresAt - now <= scope.renew.within && renewedExpiry(scope, token, now) > expiresAt;
}

/** Reissues a token that was just verified. One that cannot live any longer comes back as it is. */
export async function renewToken(scope: Scope, token: MortalToken): Promise<MortalToken> {
  const now = scope.now();
  const expiresAt = renewedExpiry(scope, token, now);
  if (!(expiresAt > token.expiresAt.getTime())) return token;

  // From the text, since `token.message` has been through the schema and the app's hands.
  const authentic = authenticate(scope, token, now);
  if (typeof authentic === 'string') throw new MortalTokenError(authentic);
  const { contents } = authentic;

  // The value that is checked is the value that is signed: a change in between cannot be adopted.
  const boundValue = await boundValueOf(scope, token.message);
  if (scope.bindTo && !isStillBound(contents, boundValue)) throw new MortalTokenError('stale');

  const { store } = scope;
  const draft = {
    // Another format's id may not fit the one that is written.
    id: authentic.format === scope.formats[0].format.name ? contents.id : undefined,
    json: JSON.stringify(contents.message),
    issuedAt: now,
    expiresAt,
    firstIssuedAt: firstIssue(token, now),
    boundValue,
    stored: !!store,
  };
  const renewed = writeToken(scope, draft, token);

  if (store) {
    // `extend` creates nothing, so a renewal that loses to a revocation stays dead.
    const key = keyOf(scope, token);
    const refusal = refusalFor(
      await askStore(() => store.extend(key, recordLifetime(scope, expiresAt, now))),
    );
    if (refusal) throw new MortalTokenError(refusal);
  }
  return renewed;
}

function renewedExpiry(scope: Scope, token: MortalToken, now: number): number {
  return Math.min(now + scope.ttl, firstIssue(token, now) + (scope.renew?.maxLifetime ?? 0));
}

// A foreign token's issue time is a guess, and may lie ahead.
function firstIssue(token: MortalToken, now: number): number {
  return Math.min(token.firstIssuedAt.getTime(), now);
}
