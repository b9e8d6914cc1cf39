// A record as Redis and PostgreSQL read and replace it. Their layouts have a place for each of the
// first fields, and keep any later one in `extra`, as JSON.
import type { Found } from './apply-rule.js';

export interface Versioned extends Found {
  /** Any text that changes whenever the record does. */
  readonly version: string;
}

type Text = string | null | undefined;
type Read =
  | [now: number]
  | [
      now: number,
      version: string,
      spent: boolean,
      generation: number,
      renewedAt: number,
      endsAt: number,
      details: Text,
      extra: Text,
    ];

export function parseRead(json: string): { record: Versioned | undefined; now: number } {
  const read = JSON.parse(json) as Read;
  if (read.length === 1) return { record: undefined, now: read[0] };
  const [now, version, spent, generation, renewedAt, endsAt, details, extra] = read;
  const first = { spent, generation, renewedAt, endsAt, details: details || undefined };
  return { record: { ...parseExtra(extra), ...first, keptUntil: endsAt, version }, now };
}

export function parseExtra(extra: Text): Pick<Found, 'usedAt'> {
  return extra ? (JSON.parse(extra) as Pick<Found, 'usedAt'>) : {};
}

export function valuesOf(record: Found): unknown[] {
  const {
    spent,
    generation,
    renewedAt,
    endsAt,
    details,
    keptUntil: _,
    version: __,
    ...later
  } = record as Versioned;
  const extra = JSON.stringify(later);
  return [spent, generation, renewedAt, endsAt, details, extra === '{}' ? undefined : extra];
}
