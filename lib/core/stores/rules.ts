// What each call does to one record. The memory store and every store of rows run these as they
// are. Redis and PostgreSQL have one-trip forms of the first three, and run any other through `UPDATE`.
import type { Rotation, RotationResult } from './session-store.js';
import type { TokenStatus } from './store.js';

/** What can change of a record. Times are milliseconds since 1970, by the store's clock. */
export interface TokenRecord {
  readonly spent: boolean;
  readonly generation: number;
  readonly renewedAt: number;
  readonly endsAt: number;
  readonly details: string | undefined;
  readonly usedAt?: number | undefined;
}

export interface Decision<Answer> {
  readonly answer: Answer;
  readonly change?: Partial<TokenRecord> | 'delete';
  /** How much later an end the next calls may ask for. A store can keep it now, and not write then. */
  readonly spare?: number;
}

/** Gets no record for one that has ended. If another call changes it first, the rule runs again. */
export type Rule<Answer> = (
  record: TokenRecord | undefined,
  now: number,
  hasRaced: boolean,
) => Decision<Answer>;

/** Each built-in store has this method, `(key, rule)`, which carries a rule out atomically. */
export const UPDATE = Symbol('update');

export function statusOf(record: Pick<TokenRecord, 'spent'> | undefined): TokenStatus {
  if (!record) return 'absent';
  return record.spent ? 'spent' : 'alive';
}

export const spending: Rule<TokenStatus> = (record) =>
  record?.spent === false
    ? { answer: 'alive', change: { spent: true } }
    : { answer: statusOf(record) };

// The requests of one page all renew or use its token, within about this time.
const RACING_CALLS = 1000;

export function extending(lifetime: number): Rule<TokenStatus> {
  return (record, now, hasRaced) => {
    if (!record || record.spent) return { answer: statusOf(record) };
    const endsAt = Math.max(record.endsAt, now + lifetime);
    if (hasRaced) return { answer: 'alive', change: { endsAt }, spare: RACING_CALLS };
    // After a refresh, `renewedAt` is where the grace starts.
    const change = record.generation === 0 ? { endsAt, renewedAt: now } : { endsAt };
    return { answer: 'alive', change };
  };
}

export function rotating({ generation, grace, lifetime }: Rotation): Rule<RotationResult> {
  return (record, now) => {
    if (!record || record.spent) return { answer: 'absent' };
    const isCurrent = generation === record.generation;
    const isInGrace =
      generation === record.generation - 1 && Math.max(now - record.renewedAt, 0) < grace;
    if (!isCurrent && !isInGrace) return { answer: 'reused', change: 'delete' };
    if (lifetime === undefined) return { answer: 'alive' };

    const endsAt = Math.max(record.endsAt, now + lifetime);
    const change = isCurrent ? { endsAt, generation: generation + 1, renewedAt: now } : { endsAt };
    return { answer: 'alive', change, spare: grace };
  };
}

export function settingDetails(details: string | undefined): Rule<boolean> {
  return (record) =>
    record?.spent === false ? { answer: true, change: { details } } : { answer: false };
}

export function notingUse(unlessWithin: number): Rule<void> {
  return (record, now, hasRaced) => {
    const age = now - (record?.usedAt ?? 0);
    const isNoted = age < unlessWithin || (hasRaced && age < RACING_CALLS);
    return record?.spent === false && !isNoted
      ? { answer: undefined, change: { usedAt: now } }
      : { answer: undefined };
  };
}
