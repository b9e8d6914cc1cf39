import type { IncomingMessage } from 'node:http';
import { MortalToken } from '../../core/tokens/token.js';
import { authenticate } from '../../core/tokens/authenticate.js';
import type { CookieSettings } from '../http/cookie-settings.js';
import { isSentTo, readCookies } from '../http/read-cookies.js';
import { addressOf } from '../http/sent-request.js';
import { logger } from '../support/logger.js';
import type { GuardedScope } from './guarded-scope.js';

/** An authentic token of each session that the request's cookies name, be it dead or alive. */
export function sessionsIn(
  request: IncomingMessage | undefined,
  guarded: GuardedScope,
): MortalToken[] {
  const byId = new Map<string, MortalToken>();
  for (const { scope, cookie } of [guarded, guarded.refresh ?? []].flat()) {
    for (const each of cookie ? readCookies(request?.headers.cookie, cookie.name) : []) {
      const authentic = authenticate(scope, each, scope.now());
      if (typeof authentic === 'string') continue;
      const { text, format, contents } = authentic;
      byId.set(contents.id, new MortalToken(scope, text, format, contents));
    }
  }
  return [...byId.values()];
}

const warned = new WeakSet<GuardedScope>();

/** Where a browser withholds a cookie. Once for each scope; the boot cannot tell which routes log in. */
export function warnIfOutOfReach(
  request: IncomingMessage,
  guarded: GuardedScope,
  call: string,
): void {
  function warn(option: string, value: string, where: string, fix: string): void {
    if (warned.has(guarded)) return;
    warned.add(guarded);
    const problem = `is '${value}', and ${call}() is called ${where}, where it cannot see the session to end. ${fix}`;
    logger.warn(guarded.scope.checks.describe(option, problem));
  }

  const { cookie, refresh } = guarded;
  const [path = '/'] = addressOf(request)?.split('?') ?? [];
  if (refresh?.cookie && !isSentTo(refresh.cookie.path, path)) {
    const fix = 'Move that route under the path, unless a proxy strips a part of it';
    warn('refresh.cookie.path', refresh.cookie.path, 'outside it', fix);
  }

  const { sameSite } = (refresh?.cookie ?? cookie) as CookieSettings;
  const isWithheld = sameSite === 'strict' || (sameSite === 'lax' && request.method !== 'GET');
  if (isWithheld && request.headers['sec-fetch-site'] === 'cross-site') {
    const fix = "Use 'lax' for links and redirects, and 'none' for another site's POST";
    warn(`${refresh?.cookie ? 'refresh.' : ''}cookie.sameSite`, sameSite, 'from another site', fix);
  }
}
