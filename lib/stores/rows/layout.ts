// How a record becomes a row. This is frozen: see "The layout of rows" in docs/stores.md.
import { hash } from 'node:crypto';
import type { TokenKey } from '../../core/stores/store.js';
import type { Found } from '../shared/apply-rule.js';
import type { TokenRow } from './token-rows.js';

export interface RowRecord extends Found {
  readonly key: string;
  readonly version: number;
  readonly id: string;
  readonly createdAt: number;
  /** Greater for a later one of the same subject. */
  readonly order: number;
}

// No collation, operator or number in a database can make anything else of these digits.
const digest = (parts: unknown[]): string =>
  hash('sha256', JSON.stringify(parts), 'hex').slice(0, 40);

export const keyOf = ({ scope, subject, id }: TokenKey): string =>
  digest([scope, subject ?? null, id]);

/** A token with no subject is its own owner. */
export const ownerOf = (key: TokenKey): string =>
  key.subject === undefined ? keyOf(key) : digest([key.scope, key.subject]);

/** Properties that a later release has added are kept. */
export function toRow({ key, version, keptUntil, ...data }: RowRecord): TokenRow {
  const ascii = JSON.stringify(data).replace(
    /[\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return { key, version, endsAt: keptUntil, data: ascii };
}

/** `undefined` for a row of another shape. */
export function toRecord({ key, version, endsAt, data }: TokenRow): RowRecord | undefined {
  const record = JSON.parse(data) as { -readonly [Name in keyof RowRecord]: RowRecord[Name] };
  [record.key, record.version, record.keptUntil] = [key, version, endsAt];
  const isWhole =
    typeof record.spent === 'boolean' && Number.isInteger(version) && Number.isFinite(endsAt);
  return isWhole ? record : undefined;
}
