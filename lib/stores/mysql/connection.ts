import { MortalStoreError } from '../../core/errors.js';
import type { OptionChecks } from '../../core/support/option-checks.js';
import type { RowCall } from '../rows/token-rows.js';
import { stopIfOver } from '../shared/timeout.js';
import { isDataSource, withRunner } from '../shared/typeorm.js';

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
  getConnection(): Promise<Connection & { release(): void; destroy(): void }>;
}

interface Connection {
  readonly connection?: { readonly stream?: { readonly bytesWritten?: number } };
  query(text: string): Promise<unknown>;
}

/** @internal */
export function senderOf(checks: OptionChecks, client: MysqlClient): Send {
  if (isDataSource(checks, client, /^(mysql|mariadb)$/)) {
    return (text) =>
      withRunner(client, async (runner) => (await refuseTransaction(runner), runner.query(text)));
  }
  const pool = (client as Pool | undefined)?.promise?.() ?? (client as Pool | undefined);
  // A pool whose getConnection takes a callback would throw where nothing can catch it.
  if (pool?.getConnection?.length === 0 && typeof pool.query === 'function') return onPool(pool);
  if (typeof client === 'function' && !('raw' in client)) return (text) => client(text, []);
  throw checks.error(
    'client',
    'must be a mysql2 pool, a TypeORM DataSource, or a function such as (text) => knex.raw(text). One connection will not do, as it may be in a transaction. If it is a promise, await it',
  );
}

// Flags in the reply to anything but a SELECT.
const [IN_TRANSACTION, AUTOCOMMIT] = [1, 2];

/** @internal */
export function inTransaction(): MortalStoreError {
  return new MortalStoreError(
    'The connection to MySQL is in a transaction or has autocommit off. Give the store a pool of its own',
  );
}

/** @internal */
export function checkStatus(reply: unknown): void {
  const { serverStatus = AUTOCOMMIT } = Object(reply) as { serverStatus?: number };
  if (serverStatus & IN_TRANSACTION || !(serverStatus & AUTOCOMMIT)) throw inTransaction();
}

/** An app may release a connection in the midst of one, which sees the table as it was back then. */
async function refuseTransaction(connection: Connection): Promise<void> {
  checkStatus([await connection.query('DO 0')].flat()[0]);
}

const sentBy = new WeakMap<object, number | undefined>();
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
      // Where nothing has been sent since the store's last statement, no transaction has begun.
      const stream = connection.connection?.stream;
      const sent = stream?.bytesWritten;
      if (!stream || !sent || sentBy.get(stream) !== sent) await refuseTransaction(connection);
      const reply = await connection.query(text);
      if (stream) sentBy.set(stream, stream.bytesWritten);
      return reply;
    } finally {
      clearInterval(watch);
      connection.release();
    }
  };
}
