import type { OptionChecks } from '../../core/support/option-checks.js';
import type { RowCall } from '../rows/token-rows.js';
import { stopIfOver } from '../shared/timeout.js';
import { isDataSource, queryApart } from '../shared/typeorm.js';

/**
 * Runs one statement outside any transaction. `values` is always empty. It gives what mysql2 does,
 * or just the rows of a `SELECT` and `{ affectedRows }` for any other.
 */
export type MysqlQuery = (text: string, values: never[]) => PromiseLike<unknown>;

/** A mysql2 pool, with promises or callbacks, a TypeORM `DataSource`, or a function for any other. */
export type MysqlClient =
  { getConnection(...args: never[]): unknown } | { createQueryRunner(): unknown } | MysqlQuery;

/** @internal */
export type Send = (text: string, call: Pick<RowCall, 'isOver'>) => PromiseLike<unknown>;

interface Pool {
  promise?(): Pool;
  query: unknown;
  getConnection(): Promise<{
    query(text: string): Promise<unknown>;
    release(): void;
    destroy(): void;
  }>;
}

/** @internal */
export function senderOf(checks: OptionChecks, client: MysqlClient): Send {
  if (isDataSource(checks, client, /^(mysql|mariadb)$/)) return (text) => queryApart(client, text);
  const pool = client as Pool | undefined;
  if (typeof pool?.getConnection === 'function' && typeof pool.query === 'function') {
    return onPool(pool.promise?.() ?? pool);
  }
  if (typeof client === 'function' && !('raw' in client)) return (text) => client(text, []);
  throw checks.error(
    'client',
    'must be a mysql2 pool, a TypeORM DataSource, or a function such as (text) => knex.raw(text). One connection will not do, as it may be in a transaction. If it is a promise, await it',
  );
}

const SILENCE_POLL = 250;

function onPool(pool: Pool): Send {
  return async (text, call) => {
    const connection = await pool.getConnection();
    // One that has gone silent would never come back to the pool.
    const watch = setInterval(() => {
      if (!call.isOver) return;
      clearInterval(watch);
      connection.destroy();
    }, SILENCE_POLL).unref();
    try {
      stopIfOver(call);
      return await connection.query(text);
    } finally {
      clearInterval(watch);
      connection.release();
    }
  };
}
