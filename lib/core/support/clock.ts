import type { OptionChecks } from './option-checks.js';

/** The `clock` option as whole milliseconds, or `NaN`, which every time comparison refuses. */
export function resolveClock(
  checks: OptionChecks,
  given: (() => number) | undefined,
): () => number {
  // Looked up at each call, so that fake timers work.
  const clock = checks.optionalFunction('clock', given, '() => milliseconds') ?? (() => Date.now());
  return () => {
    const time = clock();
    return Number.isFinite(time) ? Math.floor(time) : NaN;
  };
}
