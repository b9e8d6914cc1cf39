import { isRenewalDue, renewToken } from '../../../core/tokens/renew.js';
import type { MortalToken } from '../../../core/tokens/token.js';
import type { Recovery } from '../../../core/tokens/verify.js';
import { forbidCaching } from '../../http/caching.js';
import { setHeader, type ResponseLike } from '../../http/response.js';
import { remembered } from '../../support/remembered.js';
import { verifiedToken, type Attempt, type StepResult } from '../attempt.js';
import { startCookieRenewal } from '../cookie-renewals.js';

// The resolvers of one GraphQL operation share the token object, and so renew once.
const renewals = new WeakMap<MortalToken, () => Promise<Recovery>>();

export function planRenewal(attempt: Attempt): undefined {
  const { call, guarded, found, inOwnCookie } = attempt;
  // A header would show script a token that was kept in a cookie.
  if (found.inCookie && !inOwnCookie) return;
  const token = verifiedToken(attempt);
  const response = isRenewalDue(guarded.scope, token) && call.transport.response?.(call.context);
  if (!response) return;

  attempt.renew = remembered(renewals, token, () => {
    const write = inOwnCookie ? startCookieRenewal(guarded, token, response) : inHeader(response);
    let renewing: Promise<Recovery> | undefined;
    return () =>
      (renewing ??= renewToken(guarded.scope, token).then((renewal) => {
        if (renewal.valid) write(renewal.token);
        return renewal;
      }));
  });
}

export function renew(attempt: Attempt): StepResult {
  return attempt.renew?.().then((renewal) => (renewal.valid ? undefined : renewal));
}

function inHeader(response: ResponseLike): (renewed: MortalToken) => void {
  return ({ text }) => {
    setHeader(response, 'Mortal-Token', text);
    forbidCaching(response);
  };
}
