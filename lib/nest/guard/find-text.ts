import type { Scope } from '../../core/scopes/scope.js';
import { abandon, isThenable } from '../../core/support/maybe-promise.js';
import { authenticate } from '../../core/tokens/verify.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { readSource, type TokenSource } from '../scopes/read-source.js';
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
  /** Where to go on from, if it is no good. */
  readonly scopeAt: number;
  readonly sourceAt: number;
  readonly otherCookies: readonly unknown[];
}

const NONE: readonly unknown[] = [];

/** The first text, or the next. Of each of the handler's scopes, the first source that finds something decides. */
export function findText(call: Call, after?: Found): Found | undefined {
  if (!after) return search(call, 0, 0);
  const { otherCookies, mayBeDead, scopeAt, sourceAt } = after;
  if (otherCookies.length > 0) {
    return { ...after, text: otherCookies[0], otherCookies: otherCookies.slice(1) };
  }
  return mayBeDead ? search(call, scopeAt, sourceAt + 1) : search(call, scopeAt + 1, 0);
}

function search(
  { context, rules }: Call,
  fromScope: number,
  fromSource: number,
): Found | undefined {
  for (let scopeAt = fromScope; scopeAt < rules.scopes.length; scopeAt++) {
    const guarded = rules.scopes[scopeAt] as GuardedScope;
    const { sources, scope, cookie } = guarded;
    for (
      let sourceAt = scopeAt === fromScope ? fromSource : 0;
      sourceAt < sources.length;
      sourceAt++
    ) {
      const { values, inCookie, inAddress } = readSource(sources[sourceAt] as TokenSource, context);
      if (values.length === 0) continue;
      const texts = values.length > 1 ? newestFirst(scope, values) : values;
      return {
        guarded,
        text: unlessPromised(scope, texts[0]),
        inCookie,
        inOwnCookie: cookie !== undefined && sourceAt === 0,
        inAddress,
        mayBeDead: inCookie && rules.access === 'optional',
        scopeAt,
        sourceAt,
        otherCookies: texts.length > 1 ? texts.slice(1) : NONE,
      };
    }
  }
  return undefined;
}

function unlessPromised({ checks }: Scope, text: unknown): unknown {
  if (typeof text === 'string' || !isThenable(text)) return text;
  abandon(text);
  throw checks.error('from', 'gave a promise. A source must give the text at once');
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
