// The layout is frozen. See "PostgreSQL's layout" in docs/several-servers.md.
import { hash } from 'node:crypto';
import { OptionChecks } from '../../core/support/option-checks.js';

/** @internal Quoted, and so safe in a statement. */
export interface Names {
  readonly table: string;
  readonly index: string;
  readonly addFunction: string;
}

// PostgreSQL cuts a longer name short without a word.
const LONGEST_NAME = 63;

// More than a call can add, so that ended rows drain with no job and no long pause.
const SWEPT_PER_ADD = 100;

/** @internal */
export function namesOf(checks: OptionChecks, given: unknown = 'mortal_tokens'): Names {
  const parts = typeof given === 'string' ? given.split('.') : [];
  const name = parts.at(-1);
  if (!name || parts.length > 2 || !parts.every((part) => /^[a-z_][\w-]{0,62}$/i.test(part))) {
    throw checks.error(
      'table',
      `must be a name such as 'mortal_tokens' or 'auth.tokens', of up to ${LONGEST_NAME} letters, digits, "_" and "-"`,
    );
  }
  const schema = parts.length === 2 ? `"${parts[0]}".` : '';
  const stem = name.length <= 58 ? name : name.slice(0, 50) + hash('sha256', name).slice(0, 8);
  return {
    table: `${schema}"${name}"`,
    index: `"${stem}_ends"`,
    addFunction: `${schema}"${stem}_add"`,
  };
}

/**
 * What `createTable()` runs, as one statement for a migration. It does nothing where the table and
 * its function are there already.
 */
export function createTableSql(table?: string): string {
  return definitionOf(namesOf(new OptionChecks('createTableSql()'), table));
}

/** @internal */
export function definitionOf({ table, index, addFunction }: Names): string {
  return `DO $mortal$
BEGIN
  -- Servers that start together take turns: IF NOT EXISTS alone can fail in a race.
  PERFORM pg_advisory_xact_lock(hashtextextended('mortal-token', 0));

  IF to_regclass('${table}') IS NULL THEN
    CREATE TABLE IF NOT EXISTS ${table} (
      owner text COLLATE "C" NOT NULL,
      id text COLLATE "C" NOT NULL,
      ordinal bigint GENERATED ALWAYS AS IDENTITY,
      created_at timestamptz NOT NULL,
      renewed_at timestamptz NOT NULL,
      ends_at timestamptz NOT NULL,
      generation bigint NOT NULL DEFAULT 0,
      spent boolean NOT NULL DEFAULT false,
      details text,
      PRIMARY KEY (owner, id)
    );
    CREATE INDEX IF NOT EXISTS ${index} ON ${table} (ends_at);
  END IF;

  -- A function, since only its statements see what was committed while it waited for the lock.
  IF to_regprocedure('${addFunction}(text, text, timestamptz, interval, text, bigint)') IS NULL THEN
    CREATE OR REPLACE FUNCTION ${addFunction}(
      new_owner text, new_id text, deadline timestamptz, lifetime interval, new_details text, most bigint
    ) RETURNS text LANGUAGE plpgsql AS $add$
    DECLARE
      moment timestamptz := statement_timestamp();
    BEGIN
      IF most IS NOT NULL THEN
        IF current_setting('transaction_isolation') = 'repeatable read' THEN
          RAISE 'maxPerSubject cannot be kept under the isolation level repeatable read';
        END IF;
        PERFORM pg_advisory_xact_lock(hashtextextended(new_owner, 0));
      END IF;
      IF clock_timestamp() > deadline THEN RETURN 'late'; END IF;

      IF most IS NOT NULL THEN
        DELETE FROM ${table} WHERE owner = new_owner AND id IN (
          SELECT id FROM (
            SELECT id, ordinal FROM ${table}
            WHERE owner = new_owner AND id <> new_id AND ends_at > moment AND NOT spent
            ORDER BY id FOR UPDATE
          ) live ORDER BY ordinal DESC OFFSET most - 1
        );
      END IF;
      INSERT INTO ${table} (owner, id, created_at, renewed_at, ends_at, details)
      VALUES (new_owner, new_id, moment, moment, moment + lifetime, new_details)
      ON CONFLICT (owner, id) DO UPDATE SET ends_at = excluded.ends_at;

      -- Last, and past what is locked, so that it can take no part in a deadlock.
      DELETE FROM ${table} WHERE ctid = ANY (ARRAY (
        SELECT ctid FROM ${table} WHERE ends_at <= moment
        ORDER BY ends_at LIMIT ${SWEPT_PER_ADD} FOR UPDATE SKIP LOCKED
      ));
      RETURN 'done';
    END $add$;
  END IF;
END $mortal$`;
}
