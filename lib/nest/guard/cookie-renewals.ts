// A browser keeps the cookie that arrives last. So the renewal in a slow response would undo a
// logout, or the next user's login, that overtook it.
import type { MortalToken } from '../../core/tokens/token.js';
import { authenticate } from '../../core/tokens/verify.js';
import type { CookieSettings } from '../http/cookie-settings.js';
import { readCookies } from '../http/read-cookies.js';
import { nodeResponseOf, onceClosed, type ResponseLike } from '../http/response.js';
import { unwriteCookie, writeCookies, writesCookie } from '../http/write-cookie.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { remembered } from '../support/remembered.js';

interface Renewal {
  readonly id: string;
  readonly response: ResponseLike;
  isWritten: boolean;
}

const unsentByScope = new WeakMap<GuardedScope, Set<Renewal>>();

/** Gives the function that writes the renewal, unless it has been withdrawn by then. */
export function startCookieRenewal(
  guarded: GuardedScope,
  { id }: MortalToken,
  response: ResponseLike,
): (renewed: MortalToken) => void {
  const cookie = guarded.cookie as CookieSettings;
  const unsent = remembered(unsentByScope, guarded, () => new Set());
  const renewal: Renewal = { id, response, isWritten: false };
  unsent.add(renewal);
  onceClosed(response, () => unsent.delete(renewal));

  return (renewed) => {
    // An earlier resolver may have set or cleared the cookie.
    if (!unsent.has(renewal) || writesCookie(response, cookie)) return;
    writeCookies(response, [[cookie, renewed]]);
    renewal.isWritten = true;
  };
}

/** For a response that replaces the cookies of its request: no other may renew those any more. */
export function withdrawCookieRenewals(guarded: GuardedScope, replacing: ResponseLike): void {
  const unsent = unsentByScope.get(guarded);
  const { scope, cookie } = guarded;
  if (!unsent?.size || !cookie) return;

  const ids = readCookies(nodeResponseOf(replacing).req?.headers.cookie, cookie.name).map(
    (text) => {
      const authentic = authenticate(scope, text, scope.now());
      return typeof authentic === 'string' ? undefined : authentic.contents.id;
    },
  );
  for (const renewal of unsent) {
    if (!ids.includes(renewal.id)) continue;
    unsent.delete(renewal);
    if (renewal.isWritten) unwriteCookie(renewal.response, cookie);
  }
}
