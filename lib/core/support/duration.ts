import ms from 'ms';
import type { OptionChecks } from './option-checks.js';

/** Seconds, or a string such as `'90s'`, `'15m'`, `'2 hours'`. `'3600'` and `3600` mean the same. */
export type Duration = number | string;

/** Ten years. Anything longer is a timestamp, or milliseconds taken for seconds. */
export const LONGEST_DURATION = 10 * 365.25 * 24 * 3600 * 1000;

/** Reads a duration as whole milliseconds. */
export function parseDuration(
  checks: OptionChecks,
  option: string,
  value: unknown,
  range: 'positive' | 'zero or more' | 'any sign',
): number {
  const milliseconds = Math.round(toMilliseconds(value));
  if (!Number.isFinite(milliseconds)) {
    throw checks.error(
      option,
      "must be a number of seconds or a string such as '15m' or '2 hours'",
    );
  }
  if (Math.abs(milliseconds) > LONGEST_DURATION) {
    throw checks.error(option, 'is over ten years. Give seconds, not a timestamp or milliseconds');
  }
  if (range !== 'any sign' && milliseconds < (range === 'positive' ? 1 : 0)) {
    throw checks.error(option, `must be ${range}, such as '15m'`);
  }
  return milliseconds;
}

function toMilliseconds(value: unknown): number {
  if (typeof value === 'number') return value * 1000;
  if (typeof value !== 'string') return NaN;
  const text = value.trim();
  // `ms` would take a bare number as milliseconds, and '1M', meant as a month, as a minute.
  if (/^-?\d*\.?\d+$/.test(text)) return Number(text) * 1000;
  if (text === '' || /\d *M$/.test(text)) return NaN;
  return ms(text as ms.StringValue) ?? NaN;
}
