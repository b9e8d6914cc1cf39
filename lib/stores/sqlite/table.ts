// The layout is frozen. See "The layout of rows" in docs/stores.md.
import { OptionChecks } from '../../core/support/option-checks.js';
import { tablePartsOf } from '../shared/table-name.js';

/** @internal Quoted, and so safe in a statement. */
export function nameOf(checks: OptionChecks, table: unknown): string {
  return tablePartsOf(checks, table)
    .map((part) => `"${part}"`)
    .join('.');
}

/** What `createTable()` runs, as one statement for a migration. */
export function createTableSql(table?: string): string {
  // The indexes are constraints, since most clients run only one statement at a time.
  return `CREATE TABLE IF NOT EXISTS ${nameOf(new OptionChecks('createTableSql()'), table)} (
  token_key TEXT NOT NULL PRIMARY KEY,
  owner TEXT NOT NULL,
  version INTEGER NOT NULL,
  ends_at INTEGER NOT NULL,
  data TEXT NOT NULL,
  UNIQUE (owner, token_key),
  UNIQUE (ends_at, token_key)
) WITHOUT ROWID`;
}

/** The way back from `createTableSql`. It kills every token in the table. */
export function dropTableSql(table?: string): string {
  return `DROP TABLE IF EXISTS ${nameOf(new OptionChecks('dropTableSql()'), table)}`;
}
