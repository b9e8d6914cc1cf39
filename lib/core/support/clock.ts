import type { OptionChecks } from './option-checks.js';

/** The `clock` option as whole milliseconds, or `NaN`, which every time comparison refuses. */
export function resolveClock(
  checks: OptionChecks,
  given: (() => number) | undefined,
): () => number {
  const clock = checks.optionalFunction('clock', given, '() => milliseconds');
  return () => {
    // Looked up at each call, so that fake timers work.
    const time = clock ? clock() : Date.now();
    return Number.isFinite(time) ? Math.floor(time) : NaN;
  };
}
