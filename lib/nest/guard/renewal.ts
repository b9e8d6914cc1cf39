import { isRenewalDue, renewToken } from '../../core/tokens/renew.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { Recovery } from '../../core/tokens/verify.js';
import { forbidCaching } from '../http/caching.js';
import { setHeader, type ResponseLike } from '../http/response.js';
import { remembered } from '../support/remembered.js';
import type { Call } from './call.js';
import { startCookieRenewal } from './cookie-renewals.js';
import type { Found } from './find-text.js';

/** Puts a renewal in the response, unless the token has died meanwhile. */
type Renew = () => Promise<Recovery>;

// The resolvers of one GraphQL operation share the token object, and so renew once.
const renewals = new WeakMap<MortalToken, Renew>();

/** `undefined` unless a renewal is due. From now on, a logout can withdraw it. */
export function prepareRenewal(
  { context, transport }: Call,
  found: Found,
  token: MortalToken,
): Renew | undefined {
  const { guarded, inCookie, inOwnCookie } = found;
  // A header would show script a token that was kept in a cookie.
  if (inCookie && !inOwnCookie) return undefined;
  const response = isRenewalDue(guarded.scope, token) && transport.response?.(context);
  if (!response) return undefined;

  return remembered(renewals, token, () => {
    const write = inOwnCookie ? startCookieRenewal(guarded, token, response) : inHeader(response);
    let renewing: Promise<Recovery> | undefined;
    return () =>
      (renewing ??= renewToken(guarded.scope, token).then((renewal) => {
        if (renewal.valid) write(renewal.token);
        return renewal;
      }));
  });
}

function inHeader(response: ResponseLike): (renewed: MortalToken) => void {
  return ({ text }) => {
    setHeader(response, 'Mortal-Token', text);
    forbidCaching(response);
  };
}
