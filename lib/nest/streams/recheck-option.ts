import { parseDuration, type Duration } from '../../core/support/duration.js';
import type { OptionChecks } from '../../core/support/option-checks.js';

/** The `recheck` option of sockets and streams, in milliseconds. */
export function resolveRecheck(checks: OptionChecks, recheck: Duration = '10s'): number {
  return parseDuration(checks, 'recheck', recheck, 'positive');
}
