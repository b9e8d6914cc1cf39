// The layout is frozen. See "The layout of rows" in docs/stores.md.
import { OptionChecks } from '../../core/support/option-checks.js';
import { tablePartsOf } from '../shared/table-name.js';

/** @internal Quoted, and so safe in a statement. */
export function nameOf(checks: OptionChecks, table: unknown): string {
  return tablePartsOf(checks, table)
    .map((part) => `\`${part}\``)
    .join('.');
}

/** What `createTable()` runs, as one statement for a migration. */
export function createTableSql(table?: string): string {
  return `CREATE TABLE IF NOT EXISTS ${nameOf(new OptionChecks('createTableSql()'), table)} (
  token_key CHAR(40) NOT NULL PRIMARY KEY,
  owner CHAR(40) NOT NULL,
  version BIGINT NOT NULL,
  ends_at BIGINT NOT NULL,
  data TEXT NOT NULL,
  INDEX by_owner (owner),
  INDEX by_end (ends_at)
) ENGINE = InnoDB CHARACTER SET ascii COLLATE ascii_bin`;
}

/** The way back from `createTableSql`. It kills every token in the table. */
export function dropTableSql(table?: string): string {
  return `DROP TABLE IF EXISTS ${nameOf(new OptionChecks('dropTableSql()'), table)}`;
}
