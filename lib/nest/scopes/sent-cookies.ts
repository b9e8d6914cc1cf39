import type { IncomingMessage } from 'node:http';
import { MortalToken } from '../../core/tokens/token.js';
import { authenticate } from '../../core/tokens/authenticate.js';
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

/** Once for each scope. The boot cannot tell which routes log in and out. */
export function warnIfOutOfReach(
  request: IncomingMessage,
  guarded: GuardedScope,
  call: string,
): void {
  if (warned.has(guarded)) return;
  const withheld = byPath(request, guarded) ?? bySameSite(request, guarded);
  if (!withheld) return;
  warned.add(guarded);
  const { option, value, where, fix } = withheld;
  const problem = `is '${value}', and ${call}() is called ${where}, where it cannot see the session to end. ${fix}`;
  logger.warn(guarded.scope.checks.describe(option, problem));
}

/** The option for which a browser leaves a cookie out of a request. */
type Withheld = Record<'option' | 'value' | 'where' | 'fix', string>;

function byPath(request: IncomingMessage, { refresh }: GuardedScope): Withheld | undefined {
  const [path = '/'] = addressOf(request)?.split('?') ?? [];
  if (!refresh?.cookie || isSentTo(refresh.cookie.path, path)) return undefined;
  return {
    option: 'refresh.cookie.path',
    value: refresh.cookie.path,
    where: 'outside it',
    fix: 'Move that route under the path, unless a proxy strips a part of it',
  };
}

function bySameSite(
  { method, headers }: IncomingMessage,
  { cookie, refresh }: GuardedScope,
): Withheld | undefined {
  const sameSite = (refresh?.cookie ?? cookie)?.sameSite;
  const isWithheld = sameSite === 'strict' || (sameSite === 'lax' && method !== 'GET');
  if (!isWithheld || headers['sec-fetch-site'] !== 'cross-site') return undefined;
  return {
    option: refresh?.cookie ? 'refresh.cookie.sameSite' : 'cookie.sameSite',
    value: sameSite,
    where: 'from another site',
    fix: "Use 'lax' for links and redirects, and 'none' for another site's POST",
  };
}
