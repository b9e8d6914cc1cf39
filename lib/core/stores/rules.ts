// What each call does to one record. The memory store and every store of rows run these as they
// are. Redis and PostgreSQL have one-trip forms of the first three, and run any other through `UPDATE`.
import type { Rotation, RotationResult } from './session-store.js';
import type { TokenKey, TokenStatus } from './store.js';

/** What can change of a record. Times are milliseconds since 1970, by the store's clock. */
export interface TokenRecord {
  readonly spent: boolean;
  readonly generation: number;
  readonly renewedAt: number;
  readonly endsAt: number;
  readonly details: string | undefined;
  readonly usedAt?: number | undefined;
  /** The latest late retry. It counts only while `to` is the generation. */
  readonly retry?: { readonly from: number; readonly to: number } | undefined;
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

export interface Updating {
  [UPDATE]<Answer>(key: TokenKey, rule: Rule<Answer>): Promise<Answer>;
}

export function canUpdate(store: object): store is Updating {
  return typeof (store as Updating)[UPDATE] === 'function';
}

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

/** The generation of the refresh token to give, or why there is none. */
export type Exchange = number | 'reused' | 'absent';

/** See "Theft" in docs/refresh-tokens.md. */
export function exchanging(
  { generation, grace, lifetime }: Rotation,
  lateRetry: boolean,
): Rule<Exchange> {
  return (record, now) => {
    if (!record || record.spent) return { answer: 'absent' };
    const { generation: current, retry } = record;
    const isRetried = lateRetry && retry?.to === current;
    const isPrevious = generation === (isRetried ? retry.from : current - 1);
    const isInGrace = isPrevious && Math.max(now - record.renewedAt, 0) < grace;
    const isLate = isPrevious && !isInGrace && lateRetry;
    if (generation !== current && !isInGrace && !isLate) {
      return { answer: 'reused', change: 'delete' };
    }
    if (lifetime === undefined) return { answer: current };

    const endsAt = Math.max(record.endsAt, now + lifetime);
    if (isInGrace) return { answer: current, change: { endsAt }, spare: grace };
    // It skips one, or a server that knows no late retry would give the displaced token a grace.
    const to = current + (isLate ? 2 : 1);
    const advance = { endsAt, generation: to, renewedAt: now };
    const change = isLate ? { ...advance, retry: { from: generation, to } } : advance;
    return { answer: to, change, spare: grace };
  };
}

export function rotating(rotation: Rotation): Rule<RotationResult> {
  const exchange = exchanging(rotation, false);
  return (...given) => {
    const { answer, ...decision } = exchange(...given);
    return { ...decision, answer: typeof answer === 'number' ? 'alive' : answer };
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
