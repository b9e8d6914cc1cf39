import type { ExecutionContext } from '@nestjs/common';
import { isObservable } from 'rxjs';
import {
  abandon,
  andThen,
  isThenable,
  type MaybePromise,
} from '../../core/support/maybe-promise.js';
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
    const first = firstIn(user);
    const mistake = mistakeIn(first);
    if (mistake) {
      abandonPromisesIn(user);
      throw guarded.scope.checks.error('loadUser', mistake);
    }
    return first ? { valid: true, token, user } : { valid: false, reason: 'stale', token };
  });
}

/** A query that found nobody is truthy too: `[]`, `[null]`, `[[], fields]` or `{ rows: [] }`. */
function firstIn(given: unknown): unknown {
  const rows = rowsOf(given);
  return rows && !mistakeIn(given) ? firstIn(rows[0]) : given;
}

function rowsOf(given: unknown): unknown[] | undefined {
  const rows = Array.isArray(given) ? given : member(given, 'rows');
  return Array.isArray(rows) ? rows : undefined;
}

/** These are truthy, and none is a user. */
function mistakeIn(given: unknown): string | undefined {
  if (isObservable(given)) return 'gave an Observable. Wrap it in firstValueFrom()';
  if (isThenable(given)) return 'gave promises. Use Promise.all()';
  return given instanceof Error ? 'returned an error. Throw it instead' : undefined;
}

/** Real promises only, since `then` would run a query builder. */
function abandonPromisesIn(given: unknown): void {
  if (given instanceof Promise) abandon(given);
  else rowsOf(given)?.forEach(abandonPromisesIn);
}
