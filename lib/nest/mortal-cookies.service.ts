import { Injectable } from '@nestjs/common';
import { MortalTokenConfigError } from '../core/errors.js';
import { DEFAULT_SCOPE } from '../core/registry.js';
import type { ScopeName } from '../core/scopes/options.js';
import { MortalToken } from '../core/tokens/token.js';
import { withdrawCookieRenewals } from './guard/cookie-renewals.js';
import type { CookieSettings } from './http/cookie-settings.js';
import type { ResponseLike } from './http/response.js';
import { clearCookie, writeCookie } from './http/write-cookie.js';
import { AppScopes } from './scopes/app-scopes.js';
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

  /** Puts the token in its scope's cookie. Throws if the cookie would be over 4096 bytes. */
  set(response: ResponseLike, token: MortalToken): void {
    if (!(token instanceof MortalToken)) {
      throw new MortalTokenConfigError(
        'MortalCookies.set() takes a MortalToken. Await createAsync(), and do not pass its text.',
      );
    }
    writeCookie(response, this.takeOver(response, token.scope), token);
  }

  /** Tells the browser to drop the scope's cookie. Only `revoke` kills a copy of the token. */
  clear(response: ResponseLike, scope: ScopeName = DEFAULT_SCOPE): void {
    clearCookie(response, this.takeOver(response, scope));
  }

  /** @internal Gives the scope's cookie, which from now on this response alone may write. */
  private takeOver(response: ResponseLike, name: string): CookieSettings {
    const guarded = this.scopes.get(name);
    const { scope, cookie } = guarded;
    if (!cookie) {
      throw scope.checks.error(
        'cookie',
        "must be set to use MortalCookies, as in { name: 'session' }",
      );
    }
    withdrawCookieRenewals(guarded, response);
    return cookie;
  }
}
