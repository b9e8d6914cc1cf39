import type { Scope } from '../../core/scopes/scope.js';
import { abandon, isThenable } from '../../core/support/maybe-promise.js';
import { authenticate } from '../../core/tokens/verify.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { readSource } from '../scopes/read-source.js';
import type { Call } from './call.js';

/** A text that a call offers for one scope. Nothing in it is checked yet. */
export interface Found {
  readonly guarded: GuardedScope;
  readonly text: unknown;
  readonly inCookie: boolean;
  /** In the scope's `cookie`, rather than one that a source names. */
  readonly inOwnCookie: boolean;
  readonly inAddress: boolean;
  /** A browser sends a dead cookie unasked, so where a token is optional it counts as none. */
  readonly mayBeDead: boolean;
}

/** For each of the handler's scopes in turn, what the first source that finds something has. */
export function* findTexts({ context, rules }: Call): Generator<Found, undefined> {
  for (const guarded of rules.scopes) {
    for (const source of guarded.sources) {
      const { values, inCookie, inAddress } = readSource(source, context);
      if (values.length === 0) continue;
      if (isThenable(values[0])) {
        abandon(values[0]);
        const problem = 'gave a promise. A source must give the text at once';
        throw guarded.scope.checks.error('from', problem);
      }

      const inOwnCookie = guarded.cookie !== undefined && source === guarded.sources[0];
      const mayBeDead = inCookie && rules.access === 'optional';
      for (const text of values.length > 1 ? newestFirst(guarded.scope, values) : values) {
        yield { guarded, text, inCookie, inOwnCookie, inAddress, mayBeDead };
      }
      if (!mayBeDead) break;
    }
  }
}

/** By the login, since an older one may have been renewed since. Browsers send the newest last. */
function newestFirst(scope: Scope, cookies: readonly unknown[]): unknown[] {
  const dated = cookies.toReversed().map((text) => {
    const authentic = authenticate(scope, text, scope.now());
    const { issuedAt = 0, firstIssuedAt } = typeof authentic === 'string' ? {} : authentic.contents;
    return { text, login: firstIssuedAt ?? issuedAt, issuedAt };
  });
  return dated
    .sort((one, other) => other.login - one.login || other.issuedAt - one.issuedAt)
    .map(({ text }) => text);
}
