import type { MaybePromise } from '../../core/support/maybe-promise.js';
import { verifyText, type Recovery } from '../../core/tokens/verify.js';
import { remembered } from '../support/remembered.js';
import { timeLeft, type Call } from './call.js';
import type { Found } from './find-text.js';

const byOperation = new WeakMap<object, Map<string, MaybePromise<Recovery>>>();

/** The resolvers of one GraphQL operation share a verification, or a list would cost one an item. */
export function verifyOnceInOperation(
  call: Call,
  { guarded, text }: Found,
): MaybePromise<Recovery> {
  const operation = call.transport.operation?.(call.context);
  if (!operation || typeof text !== 'string') return verifyText(guarded.scope, text, 'keep');

  const results = remembered(byOperation, operation, () => new Map());
  const key = JSON.stringify([guarded.scope.name, guarded.scope.kind, text]);
  const shared: MaybePromise<Recovery> = remembered(results, key, () =>
    verifyText(guarded.scope, text, 'keep'),
  );

  // An operation may run for longer than its token lives.
  const unlessExpired = (result: Recovery): MaybePromise<Recovery> =>
    !result.valid || timeLeft({ token: result.token, guarded }) > 0
      ? result
      : verifyText(guarded.scope, text, 'keep');
  return shared instanceof Promise ? shared.then(unlessExpired) : unlessExpired(shared);
}
