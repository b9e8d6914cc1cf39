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
  if (otherCookies.length > 0)
    {return { ...after, text: otherCookies[0], otherCookies: otherCookies.slice(1) };}
  return mayBeDead ? search(call, scopeAt, sourceAt + 1) : search(call, scopeAt + 1, 0);
}

function search(call: Call, scopeAt: number, sourceAt: number): Found | undefined {
  const { context, rules } = call;
  const guarded = rules.scopes[scopeAt];
  if (!guarded) return undefined;
  const source = guarded.sources[sourceAt];
  if (!source) return search(call, scopeAt + 1, 0);

  const { values, inCookie, inAddress } = readSource(source, context);
  if (values.length === 0) return search(call, scopeAt, sourceAt + 1);
  if (isThenable(values[0])) {
    abandon(values[0]);
    throw guarded.scope.checks.error('from', 'gave a promise. A source must give the text at once');
  }

  const texts = values.length > 1 ? newestFirst(guarded.scope, values) : values;
  return {
    guarded,
    text: texts[0],
    inCookie,
    inOwnCookie: guarded.cookie !== undefined && sourceAt === 0,
    inAddress,
    mayBeDead: inCookie && rules.access === 'optional',
    scopeAt,
    sourceAt,
    otherCookies: texts.length > 1 ? texts.slice(1) : NONE,
  };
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
