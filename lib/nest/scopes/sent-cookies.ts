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
  const cookie = guarded.refresh?.cookie;
  const [path = '/'] = addressOf(request)?.split('?') ?? [];
  if (!cookie || warned.has(guarded) || isSentTo(cookie.path, path)) return;
  warned.add(guarded);
  logger.warn(
    guarded.scope.checks.describe(
      'refresh.cookie.path',
      `is '${cookie.path}', and ${call}() is called outside it, where it cannot see the session to end. Move that route under the path`,
    ),
  );
}
