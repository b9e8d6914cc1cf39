import { MortalTokenError } from '../../core/errors.js';
import { andThen, type MaybePromise } from '../../core/support/maybe-promise.js';
import { isRenewalDue, renewToken } from '../../core/tokens/renew.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { Recovery } from '../../core/tokens/verify.js';
import { forbidCaching } from '../http/caching.js';
import { setHeader, type ResponseLike } from '../http/response.js';
import type { Call } from './call.js';
import { startCookieRenewal } from './cookie-renewals.js';
import type { Found } from './find-texts.js';

/** Puts a renewal in the response. The token stays good, unless it has died meanwhile. */
export function renewIfDue(
  { context, transport }: Call,
  found: Found,
  verifying: MaybePromise<Recovery>,
): MaybePromise<Recovery> {
  // A header would show script a token that was kept in a cookie.
  if (found.inCookie && !found.inOwnCookie) return verifying;

  return andThen(verifying, (recovery) => {
    const isDue = recovery.valid && isRenewalDue(found.guarded.scope, recovery.token);
    const response = isDue && transport.response?.(context);
    return response ? renew(found, recovery.token, response) : recovery;
  });
}

async function renew(found: Found, token: MortalToken, response: ResponseLike): Promise<Recovery> {
  const { guarded, inOwnCookie } = found;
  const writeCookie = inOwnCookie && startCookieRenewal(guarded, token, response);
  try {
    const renewed = await renewToken(guarded.scope, token);
    if (writeCookie) {
      writeCookie(renewed);
    } else {
      setHeader(response, 'Mortal-Token', renewed.text);
      forbidCaching(response);
    }
    return { valid: true, token };
  } catch (error) {
    if (error instanceof MortalTokenError) return { valid: false, reason: error.reason };
    throw error;
  }
}
