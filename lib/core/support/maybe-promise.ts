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

/** Judges each item in turn until one gets a verdict. It waits only where `judge` gives a promise. */
export function firstVerdict<Item, Verdict>(
  items: Iterator<Item>,
  judge: (item: Item) => MaybePromise<Verdict | undefined>,
): MaybePromise<Verdict | undefined> {
  for (let next = items.next(); !next.done; next = items.next()) {
    const verdict = judge(next.value);
    if (verdict instanceof Promise) {
      return verdict.then((settled) => settled ?? firstVerdict(items, judge));
    }
    if (verdict !== undefined) return verdict;
  }
  return undefined;
}
