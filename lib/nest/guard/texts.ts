import type { Scope } from '../../core/scopes/scope.js';
import { abandon, isThenable } from '../../core/support/maybe-promise.js';
import { authenticate } from '../../core/tokens/verify.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { readSource } from '../scopes/read-source.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';

/** The texts that a call offers for a scope, in order. The first source that finds something decides. */
export function textsOf(call: Call, guarded: GuardedScope): Attempt[] {
  const { sources, scope, cookie } = guarded;
  const attempts: Attempt[] = [];
  for (const source of sources) {
    const found = readSource(source, call.context);
    if (found.values.length === 0) continue;
    const inOwnCookie = cookie !== undefined && source === sources[0];
    const mayBeDead = found.inCookie && call.rules.access === 'optional';
    for (const each of found.values.length > 1 ? newestFirst(scope, found.values) : found.values) {
      const text = unlessPromised(scope, each);
      attempts.push({ call, guarded, text, found, inOwnCookie, mayBeDead, token: undefined });
    }
    if (!mayBeDead) break;
  }
  return attempts;
}

function unlessPromised({ checks }: Scope, text: unknown): unknown {
  if (typeof text === 'string' || !isThenable(text)) return text;
  abandon(text);
  throw checks.error('from', 'gave a promise. A source must give the text at once');
}

/** By the login, since an older one may have been renewed since. Browsers send the newest last. */
function newestFirst(scope: Scope, cookies: readonly unknown[]): readonly unknown[] {
  const dated = cookies.toReversed().map((text) => {
    const authentic = authenticate(scope, text, scope.now());
    const { issuedAt = 0, firstIssuedAt } = typeof authentic === 'string' ? {} : authentic.contents;
    return { text, login: firstIssuedAt ?? issuedAt, issuedAt };
  });
  return dated
    .sort((one, other) => other.login - one.login || other.issuedAt - one.issuedAt)
    .map(({ text }) => text);
}
