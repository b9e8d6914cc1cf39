import { Injectable } from '@nestjs/common';
import { MortalTokenConfigError } from '../core/errors.js';
import { DEFAULT_SCOPE } from '../core/scopes/default-scope.js';
import type { ScopeName } from '../core/scopes/options.js';
import { tokensOfPair, type TokenPair } from '../core/sessions/token-pair.js';
import { MortalToken } from '../core/tokens/token.js';
import { withdrawCookieRenewals } from './guard/cookie-renewals.js';
import type { CookieSettings } from './http/cookie-settings.js';
import type { ResponseLike } from './http/response.js';
import { clearCookie, writeCookies } from './http/write-cookie.js';
import { AppScopes } from './scopes/app-scopes.js';
import type { GuardedScope } from './scopes/guarded-scope.js';
import { InjectFromRoot } from './support/inject-from-root.js';

/**
 * Sets and clears the cookie of a scope that has the `cookie` option.
 *
 * @example
 * login(@Res({ passthrough: true }) response: Response) {
 *   this.cookies.set(response, this.tokens.create({ userId: 42 }));
 * }
 */
@Injectable()
export class MortalCookies {
  /** @internal */
  @InjectFromRoot(AppScopes, 'overrideProvider') private readonly scopes!: AppScopes;

  /**
   * Puts a token in its scope's cookie, or each of a pair in the cookie that it has, if any.
   * Throws if a cookie would be over 4096 bytes.
   */
  set(response: ResponseLike, token: MortalToken | TokenPair): void {
    const tokens = token instanceof MortalToken ? ([token] as const) : tokensOfPair(token);
    if (!tokens) {
      throw new MortalTokenConfigError(
        'MortalCookies.set() takes a MortalToken or a TokenPair. Await it, and pass neither its text nor a copy.',
      );
    }
    const guarded = this.scopes.get(tokens[0].scope);
    const cookieOf = (each: MortalToken): CookieSettings | undefined =>
      MortalToken.isRefreshToken(each) ? guarded.refresh?.cookie : guarded.cookie;
    if (!tokens.some(cookieOf)) throw lacksCookie(guarded);

    withdrawCookieRenewals(guarded, response);
    writeCookies(
      response,
      tokens.flatMap((each) => {
        const cookie = cookieOf(each);
        return cookie ? [[cookie, each] as const] : [];
      }),
    );
  }

  /** Tells the browser to drop the scope's cookies. Only `revoke` kills a copy of a token. */
  clear(response: ResponseLike, scope: ScopeName = DEFAULT_SCOPE): void {
    const guarded = this.scopes.get(scope);
    const cookies = [guarded.cookie ?? [], guarded.refresh?.cookie ?? []].flat();
    if (cookies.length === 0) throw lacksCookie(guarded);

    withdrawCookieRenewals(guarded, response);
    for (const cookie of cookies) clearCookie(response, cookie);
  }
}

function lacksCookie({ scope }: GuardedScope): Error {
  return scope.checks.error(
    'cookie',
    "must be set to use MortalCookies, as in { name: 'session' }",
  );
}
