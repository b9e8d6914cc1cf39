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

/** Whether the caller has been told that the call failed, after which nothing may be sent. */
export interface Attempt {
  isOver: boolean;
}

/** Rejects with `MortalStoreError` if `call` fails or takes too long. `server` is its name. */
export function withTimeout<Answer>(
  server: string,
  timeout: number,
  call: (attempt: Attempt) => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const attempt = { isOver: false };
    const timer = setTimeout(() => {
      attempt.isOver = true;
      reject(new MortalStoreError(`${server} did not answer within ${timeout} ms`));
    }, timeout);

    call(attempt).then(
      (answer) => (clearTimeout(timer), resolve(answer)),
      (cause: unknown) => {
        clearTimeout(timer);
        const isOurs = cause instanceof MortalStoreError;
        reject(isOurs ? cause : new MortalStoreError(`${server} failed`, { cause }));
      },
    );
  });
}
