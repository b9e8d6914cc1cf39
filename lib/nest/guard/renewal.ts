import { MortalTokenError } from '../../core/errors.js';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import { isRenewalDue, renewToken } from '../../core/tokens/renew.js';
import type { Recovery } from '../../core/tokens/verify.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { forbidCaching, setHeader, type ResponseLike } from '../http/response.js';
import { writeCookie } from '../http/write-cookie.js';

/** How a token travelled. */
export type Carriage = 'own cookie' | 'other cookie' | 'no cookie';

/** Puts a renewal in the response. The verdict stands, unless the token has died meanwhile. */
export function renewIfDue(
  { scope, cookie }: GuardedScope,
  recovery: Recovery,
  via: Carriage,
  response: ResponseLike | undefined,
): MaybePromise<Recovery> {
  // A header would show script a token that was kept in a cookie.
  if (via === 'other cookie' || !response) return recovery;
  if (!recovery.valid || !isRenewalDue(scope, recovery.token)) return recovery;

  return renewToken(scope, recovery.token).then(
    (renewed) => {
      if (cookie && via === 'own cookie') {
        writeCookie(response, cookie, renewed);
      } else {
        setHeader(response, 'Mortal-Token', renewed.toString());
        forbidCaching(response);
      }
      return recovery;
    },
    (error: unknown): Recovery => {
      if (error instanceof MortalTokenError) return { valid: false, reason: error.reason };
      throw error;
    },
  );
}
