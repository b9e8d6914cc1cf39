/** A value that is ready at once unless a store or an async function had to be asked. */
export type MaybePromise<Value> = Value | Promise<Value>;

/** `then` that stays synchronous when it can, so that sync and async calls share one pipeline. */
export function andThen<From, To>(
  value: MaybePromise<From>,
  next: (value: From) => MaybePromise<To>,
): MaybePromise<To> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** For values from the app, whose promises may come from another library or realm. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Keeps a promise that nobody will await from ending the process if it rejects. */
export function abandon(promise: PromiseLike<unknown>): void {
  promise.then(undefined, () => {});
}
