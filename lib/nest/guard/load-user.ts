import type { ExecutionContext } from '@nestjs/common';
import { isObservable } from 'rxjs';
import { andThen, isThenable, type MaybePromise } from '../../core/support/maybe-promise.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
import { member } from '../support/member.js';
import type { Checked } from './call.js';

/** Never shared between calls, since `loadUser` may judge by a resolver's arguments. */
export function loadUser(
  guarded: GuardedScope,
  token: MortalToken,
  context: ExecutionContext,
): MaybePromise<Checked> {
  const { loadUser: load } = guarded;
  if (!load) return { valid: true, token };
  const loading = load(token.message, context);
  return andThen(isThenable(loading) ? Promise.resolve(loading) : loading, (user): Checked => {
    const mistake = mistakeIn(user);
    if (mistake) throw guarded.scope.checks.error('loadUser', mistake);
    return isSomebody(user)
      ? { valid: true, token, user }
      : { valid: false, reason: 'stale', token };
  });
}

/** These are truthy, and none is a user. */
function mistakeIn(given: unknown): string | undefined {
  if (isObservable(given)) return 'gave an Observable. Wrap it in firstValueFrom()';
  if (Array.isArray(given) && isThenable(given[0])) return 'gave promises. Use Promise.all()';
  return given instanceof Error ? 'returned an error. Throw it instead' : undefined;
}

/** A query that found nobody is truthy too: `[]`, `[null]`, `[[], fields]` or `{ rows: [] }`. */
function isSomebody(given: unknown): boolean {
  if (Array.isArray(given)) return isSomebody(given[0]);
  const rows = member(given, 'rows');
  return Boolean(Array.isArray(rows) ? rows[0] : given);
}
