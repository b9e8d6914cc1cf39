import { promisify } from 'node:util';
import { MortalStoreError } from '../../core/errors.js';
import type { OptionChecks } from '../../core/support/option-checks.js';
import type { RowCall } from '../rows/token-rows.js';
import { mentions } from '../shared/answers.js';
import { pause, stopIfOver } from '../shared/timeout.js';
import { isDataSource } from '../shared/typeorm.js';

/** A database of better-sqlite3, `node:sqlite` or libsql, or a TypeORM `DataSource`. */
export type SqliteDatabase = { prepare(text: string): unknown } | { createQueryRunner(): unknown };

type Value = string | number;

/** @internal Runs one statement, and gives its rows. */
export type Run = (
  text: string,
  values: () => Value[],
  call: Pick<RowCall, 'isOver' | 'obstacle'>,
) => Promise<unknown[]>;

interface Statement {
  all(...values: Value[]): unknown[];
}

interface Database {
  prepare(text: string): Statement;
  exec(text: string): unknown;
  /** Only the sqlite3 package has this, which TypeORM 0.3 may use. */
  all?(text: string, values: Value[], done: (error: unknown, rows: unknown[]) => void): void;
}

interface Driver {
  readonly databaseConnection?: Database;
  readonly queryRunner?: { readonly isTransactionActive: boolean };
}

const OBSTACLES = [
  // A write would be rolled back with it, and a read might see the file as it was at its start.
  [
    /within a transaction/,
    'its connection is in a transaction, which the store never joins. Call it before or after yours',
  ],
  [/SQLITE_BUSY|database is locked/, 'another connection keeps the file locked'],
] as const;

const LONGEST_PAUSE = 20;

/** @internal It waits for the app's transaction and for other processes, and blocks nothing itself. */
export function runnerOf(checks: OptionChecks, given: SqliteDatabase): Run {
  const driverOf = resolveDriver(checks, given);

  return async (text, values, call) => {
    for (let wait = 1; ; wait = Math.min(2 * wait, LONGEST_PAUSE)) {
      const driver = driverOf();
      const db = driver.databaseConnection;
      if (!db) throw new MortalStoreError('The DataSource is not initialized');
      try {
        return await (db.all
          ? runLater(driver, text, values())
          : withoutBlocking(db, () => runNow(db, text, values())));
      } catch (error) {
        call.obstacle = OBSTACLES.find(([pattern]) => mentions(error, pattern))?.[1];
        if (!call.obstacle) throw error;
      }
      await pause(wait * Math.random());
      stopIfOver(call);
    }
  };
}

function resolveDriver(checks: OptionChecks, given: unknown): () => Driver {
  if (isDataSource(checks, given, /sqlite/)) {
    return () => (given as unknown as { driver: Driver }).driver;
  }
  const db = given as Database | undefined;
  if (typeof db?.prepare === 'function' && typeof db.exec === 'function' && !db.all) {
    return () => ({ databaseConnection: db });
  }
  throw checks.error(
    'db',
    'must be a database of better-sqlite3, node:sqlite or libsql, or a TypeORM DataSource. For Drizzle, give db.$client. If it is a promise, await it',
  );
}

const prepared = new WeakMap<Database, Map<string, Statement>>();

/**
 * In a transaction of its own, which ends before anything else can run. The lock is taken first:
 * libsql leaves a statement that met a lock unfinished, and then commits nothing more.
 */
function runNow(db: Database, text: string, values: Value[]): unknown[] {
  const isRead = text.startsWith('SELECT');
  db.exec(isRead ? 'BEGIN' : 'BEGIN IMMEDIATE');
  try {
    if (isRead) db.exec('PRAGMA schema_version');
    const rows = text.startsWith('CREATE')
      ? (db.exec(text), [])
      : statementOf(db, text).all(...values);
    db.exec('COMMIT');
    return rows;
  } catch (error) {
    try {
      db.exec('ROLLBACK');
    } catch {
      // Some errors have rolled it back already.
    }
    throw error;
  }
}

/** The app's `busy_timeout` would freeze the process, even while the lock is another of its own connections'. */
function withoutBlocking(db: Database, work: () => unknown[]): unknown[] {
  const [{ timeout }] = statementOf(db, 'PRAGMA busy_timeout').all() as [
    { timeout: number | bigint },
  ];
  if (Number(timeout) === 0) return work();
  db.exec('PRAGMA busy_timeout = 0');
  try {
    return work();
  } finally {
    db.exec(`PRAGMA busy_timeout = ${Number(timeout)}`);
  }
}

function statementOf(db: Database, text: string): Statement {
  const statements = prepared.get(db) ?? new Map<string, Statement>();
  const statement = statements.get(text) ?? db.prepare(text);
  prepared.set(db, statements.set(text, statement));
  return statement;
}

/** The sqlite3 package runs it on another thread, where it may come after a BEGIN of the app's. */
async function runLater(driver: Driver, text: string, values: Value[]): Promise<unknown[]> {
  const db = driver.databaseConnection as Required<Database>;
  const isInTransaction = (): boolean => driver.queryRunner?.isTransactionActive === true;
  if (isInTransaction()) throw new Error('It is within a transaction');
  const rows = await promisify(db.all.bind(db))(text, values);
  if (!isInTransaction()) return rows;
  // A read is asked again. Whether a write will last is not known.
  throw new Error(
    text.startsWith('SELECT')
      ? 'It ran within a transaction'
      : 'A transaction began during the call',
  );
}
