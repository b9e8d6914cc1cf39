import type { Scope } from '../../core/scopes/scope.js';
import { abandon, isThenable } from '../../core/support/maybe-promise.js';
import { authenticate } from '../../core/tokens/verify.js';
import { readSource } from '../scopes/read-source.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';

/**
 * The texts that a call offers, in order of precedence. Of each of the handler's scopes, the first
 * source that finds something decides. A source is not asked until those before it have failed.
 */
export function* textsOf(call: Call): Generator<Attempt> {
  const { context, rules } = call;
  for (const guarded of rules.scopes) {
    const { sources, scope, cookie } = guarded;
    for (const source of sources) {
      const found = readSource(source, context);
      if (found.values.length === 0) continue;
      const inOwnCookie = cookie !== undefined && source === sources[0];
      const mayBeDead = found.inCookie && rules.access === 'optional';
      for (const text of newestFirst(scope, found.values)) {
        yield { call, guarded, text: unlessPromised(scope, text), found, inOwnCookie, mayBeDead };
      }
      if (!mayBeDead) break;
    }
  }
}

function unlessPromised({ checks }: Scope, text: unknown): unknown {
  if (typeof text === 'string' || !isThenable(text)) return text;
  abandon(text);
  throw checks.error('from', 'gave a promise. A source must give the text at once');
}

/** By the login, since an older one may have been renewed since. Browsers send the newest last. */
function newestFirst(scope: Scope, cookies: readonly unknown[]): readonly unknown[] {
  if (cookies.length === 1) return cookies;
  const dated = cookies.toReversed().map((text) => {
    const authentic = authenticate(scope, text, scope.now());
    const { issuedAt = 0, firstIssuedAt } = typeof authentic === 'string' ? {} : authentic.contents;
    return { text, login: firstIssuedAt ?? issuedAt, issuedAt };
  });
  return dated
    .sort((one, other) => other.login - one.login || other.issuedAt - one.issuedAt)
    .map(({ text }) => text);
}
