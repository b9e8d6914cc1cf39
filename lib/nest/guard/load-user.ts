import type { ExecutionContext } from '@nestjs/common';
import { isObservable } from 'rxjs';
import { andThen, isThenable, type MaybePromise } from '../../core/support/maybe-promise.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { GuardedScope } from '../scopes/guarded-scope.js';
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
    // Both are truthy though nobody was found: a lookup that has not run, and a query with no rows.
    if (isObservable(user)) {
      throw guarded.scope.checks.error(
        'loadUser',
        'gave an Observable. Wrap it in firstValueFrom()',
      );
    }
    const isFound = Array.isArray(user) ? user.length > 0 : Boolean(user);
    return isFound ? { valid: true, token, user } : { valid: false, reason: 'stale', token };
  });
}
