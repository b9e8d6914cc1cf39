// Each statement stands alone. Its values are written into it as hexadecimal digits or as numbers,
// since what a client's escaping means depends on the server's `sql_mode`.
import { MortalStoreError } from '../../core/errors.js';
import type { RowCall, RowsRead, TokenRow, TokenRows } from '../rows/token-rows.js';
import { mentions, missingTable, unexpectedAnswer } from '../shared/answers.js';
import { SWEPT_PER_ADD } from '../shared/sweep.js';
import { checkStatus, inTransaction, type Send } from './connection.js';

export const SERVER = 'MySQL';

// NOW() follows the connection's time zone.
const START = "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6)) DIV 1000";
// This one moves on while a statement waits for a lock.
const NOW = `${START} + TIMESTAMPDIFF(MICROSECOND, NOW(6), SYSDATE(6)) DIV 1000`;

const SETTINGS = '@@autocommit, @@global.read_only, @@global.innodb_read_only';
const isOff = (setting: string | undefined): boolean => setting === '0' || setting === 'OFF';

const MOST_DEADLOCKS = 5;

const text = (value: string): string => `_ascii x'${Buffer.from(value).toString('hex')}'`;
const among = (keys: readonly string[]): string => `token_key IN ('${keys.join("', '")}')`;
// Without autocommit a write would wait for a COMMIT that never comes, and hold its lock.
const inTime = ({ deadline }: RowCall): string => `@@autocommit AND ${NOW} <= ${deadline}`;

export function rowsIn(table: string, send: Send): TokenRows {
  async function run(statement: string, call: RowCall): Promise<unknown> {
    for (let deadlocks = 0; ; deadlocks++) {
      try {
        const reply = await send(statement, call);
        const isPair = Array.isArray(reply) && reply.length === 2 && !('line' in Object(reply[0]));
        return isPair ? reply[0] : reply;
      } catch (cause) {
        if (mentions(cause, /ER_NO_SUCH_TABLE|Table .* doesn't exist/)) {
          throw missingTable(table, cause);
        }
        // The loser of a deadlock has done nothing.
        if (!mentions(cause, /ER_LOCK_DEADLOCK|Deadlock found/) || deadlocks === MOST_DEADLOCKS) {
          throw cause;
        }
      }
    }
  }

  async function linesOf(statement: string, call: RowCall): Promise<string[]> {
    const rows = await run(statement, call);
    if (!Array.isArray(rows)) throw unexpectedAnswer(SERVER);
    return rows.map((row: { line?: unknown } | undefined) => String(row?.line));
  }

  async function countOf(statement: string, call: RowCall): Promise<number> {
    const reply = await run(statement, call);
    checkStatus(reply);
    const { affectedRows } = Object(reply) as { affectedRows?: number };
    if (!Number.isInteger(affectedRows)) throw unexpectedAnswer(SERVER);
    return affectedRows as number;
  }

  /** A line for each row, and one with the time and the settings. Clients read one column fastest. */
  async function read(condition: string, call: RowCall): Promise<RowsRead> {
    const lines = await linesOf(
      `SELECT CONCAT_WS(' ', token_key, version, ends_at, data) AS line FROM ${table} WHERE ${condition}
      UNION ALL SELECT CONCAT_WS(' ', '!', ${START}, ${SETTINGS})`,
      call,
    );
    const [, now, autocommit, ...readOnly] =
      lines.find((line) => line[0] === '!')?.split(' ') ?? [];
    if (readOnly.length !== 2) throw unexpectedAnswer(SERVER);
    // Reads would then see the table as it was at the first of them.
    if (isOff(autocommit)) throw inTransaction();
    if (!readOnly.every(isOff)) {
      throw new MortalStoreError(
        `${SERVER} is read-only, as a replica is, which may lag. Connect to the primary`,
      );
    }
    return { rows: lines.filter((line) => line[0] !== '!').map(toRow), now: Number(now) };
  }

  // By the primary key, whatever the planner thinks. Deletes of a range lock gaps, and deadlock.
  const remove = (keys: readonly string[], call: RowCall, condition = 'TRUE'): Promise<number> =>
    countOf(
      `DELETE ${table} FROM ${table} FORCE INDEX (PRIMARY) WHERE ${among(keys)} AND ${condition} AND @@autocommit`,
      call,
    );

  return {
    read: (keys, call) => read(among(keys), call),
    readOwner: (owner, call) => read(`owner = '${owner}'`, call),

    insert: async ({ key, owner, version, endsAt, data }, call) =>
      (await countOf(
        `INSERT INTO ${table} (token_key, owner, version, ends_at, data)
        SELECT '${key}', '${owner}', ${Number(version)}, ${Number(endsAt)}, ${text(data)} FROM DUAL WHERE ${inTime(call)}`,
        call,
      )) === 1,

    // The version always changes, so the count is the same with FOUND_ROWS and without.
    replace: async ({ key, version, endsAt, data }, call) =>
      (await countOf(
        `UPDATE ${table} SET version = ${Number(version)}, ends_at = ${Number(endsAt)}, data = ${text(data)}
        WHERE ${among([key])} AND version = ${version - 1} AND ${inTime(call)}`,
        call,
      )) === 1,

    delete: remove,

    async sweep(now, call) {
      const hasEnded = `ends_at <= ${now}`;
      const found = await linesOf(
        `SELECT token_key AS line FROM ${table} WHERE ${hasEnded} ORDER BY ends_at LIMIT ${SWEPT_PER_ADD}`,
        call,
      );
      if (found.length > 0) await remove(found.map(checkedKey), call, hasEnded);
    },
  };
}

function toRow(line: string): TokenRow {
  const [key = '', version = '', endsAt = ''] = line.split(' ', 3);
  const data = line.slice(key.length + version.length + endsAt.length + 3);
  return { key: checkedKey(key), version: Number(version), endsAt: Number(endsAt), data };
}

/** It goes back into a statement. */
function checkedKey(key: string): string {
  if (/^[\da-f]{40}$/.test(key)) return key;
  throw unexpectedAnswer(SERVER);
}
