import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { MortalStoreError } from '../../core/errors.js';
import { parseDuration, type Duration } from '../../core/support/duration.js';
import type { OptionChecks } from '../../core/support/option-checks.js';

export const LONGEST_TIMEOUT = 60_000;

export function resolveTimeout(checks: OptionChecks, given: Duration = '2s'): number {
  const timeout = parseDuration(checks, 'timeout', given, 'positive');
  if (timeout <= LONGEST_TIMEOUT) return timeout;
  throw checks.error(
    'timeout',
    "is over a minute. A number is seconds; write '500ms' for milliseconds",
  );
}

// Taken now, since a test's fake timers would hold these back.
export const atEndOfTurn = setImmediate;
const [realTimeout, clearRealTimeout] = [setTimeout, clearTimeout];

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => realTimeout(resolve, milliseconds));
}

// The timeout runs down in slices. What a slice takes beyond its length and the usual delay of a
// timer is this process's own stall, which says nothing of the server, and does not count.
const SLICES = 16;
const SHORTEST_SLICE = 5;
const USUAL_DELAY = 5;

/** One call of a store, and its time. */
export class Attempt {
  /** Whether the caller has been told that the call failed, after which nothing may be sent. */
  isOver = false;
  /** What it is waiting for, if that is not the server. */
  obstacle: string | undefined;
  readonly #slice: number;
  readonly #onOver: () => void;
  #left: number;
  #since = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(timeout: number, onOver: () => void) {
    this.#slice = Math.max(timeout / SLICES, SHORTEST_SLICE);
    this.#left = timeout;
    this.#onOver = onOver;
    this.#wait();
  }

  /** Milliseconds for which the caller will go on waiting, at the least. */
  get timeLeft(): number {
    return (
      this.#left -
      Math.min(performance.now() - this.#since, Math.min(this.#left, this.#slice) + USUAL_DELAY)
    );
  }

  stop(): void {
    clearRealTimeout(this.#timer);
  }

  #wait(): void {
    const length = Math.min(this.#left, this.#slice);
    this.#since = performance.now();
    this.#timer = realTimeout(() => {
      const taken = performance.now() - this.#since;
      this.#left -= Math.min(taken, length + USUAL_DELAY);
      if (this.#left > 0) return this.#wait();
      this.isOver = true;
      // Timers run before sockets are read, so the answer may be here already.
      atEndOfTurn(this.#onOver);
    }, Math.ceil(length));
  }
}

/** Rejects with `MortalStoreError` if `call` fails or takes too long. `server` is its name. */
export function withTimeout<Answer>(
  server: string,
  timeout: number,
  call: (attempt: Attempt) => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => {
      const why = attempt.obstacle ? `: ${attempt.obstacle}` : '';
      reject(new MortalStoreError(`${server} did not answer within ${timeout} ms${why}`));
    };
    const attempt = new Attempt(timeout, giveUp);

    call(attempt).then(
      (answer) => (attempt.stop(), resolve(answer)),
      (cause: unknown) => {
        attempt.stop();
        if (attempt.isOver) return giveUp();
        const isOurs = cause instanceof MortalStoreError;
        reject(isOurs ? cause : new MortalStoreError(`${server} failed`, { cause }));
      },
    );
  });
}

/** For a call of several steps, before each. */
export function stopIfOver(attempt: Pick<Attempt, 'isOver'>): void {
  if (attempt.isOver) throw new Error('The call is over');
}
