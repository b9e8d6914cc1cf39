import { MortalStoreError } from '../../core/errors.js';
import type { SessionRecord } from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import type { Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { Deadlines, oneOf, unexpectedAnswer } from '../shared/deadlines.js';
import { ownerOf } from '../shared/owner.js';
import { ServerStore, STATUSES, WRITE, type Write } from '../shared/server-store.js';
import { LONGEST_TIMEOUT, resolveTimeout, withTimeout, type Attempt } from '../shared/timeout.js';
import { queryOf, type PostgresClient, type PostgresQuery } from './connection.js';
import { statementsFor, type Statements } from './statements.js';
import { definitionOf, namesOf, type Names } from './table.js';

/** The options of {@link PostgresTokenStore}. */
export interface PostgresTokenStoreOptions {
  /** A name, or `schema.name`. Give each app on one database its own. Default `'mortal_tokens'`. */
  table?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
}

const SERVER = 'PostgreSQL';

interface Row {
  readonly answer: string;
  readonly now?: unknown;
}

/**
 * Lists live tokens in PostgreSQL 12 or later, on the connection that the app has.
 *
 * @example
 * const store = new PostgresTokenStore(pool);
 * await store.createTable();
 */
export class PostgresTokenStore extends ServerStore {
  readonly #query: PostgresQuery;
  readonly #names: Names;
  readonly #statements: Statements;
  readonly #timeout: number;
  readonly #deadlines: Deadlines;

  constructor(client: PostgresClient, options: PostgresTokenStoreOptions = {}) {
    super(SERVER);
    const checks = new OptionChecks('PostgresTokenStore');
    checks.keys(options, ['table', 'timeout']);
    this.#query = queryOf(checks, client);
    this.#names = namesOf(checks, options.table);
    this.#statements = statementsFor(this.#names);
    this.#timeout = resolveTimeout(checks, options.timeout);
    this.#deadlines = new Deadlines(SERVER, this.#timeout);
  }

  /** Makes the table unless it is there. Several servers may call this at once. */
  async createTable(): Promise<void> {
    await withTimeout(SERVER, LONGEST_TIMEOUT, async () =>
      this.#query(definitionOf(this.#names), []),
    );
  }

  async status(key: TokenKey): Promise<TokenStatus> {
    const values = keyValuesOf(key);
    const answer = await this.#read(async (attempt) => {
      const rows = await this.#rowsOf(this.#statements.statusOfRow, values);
      if (rows.length > 0 || attempt.isOver) return rows;
      // No row is also what a lagging standby or a broken client gives, so it is not yet an answer.
      return this.#rowsOf(this.#statements.status, values);
    });
    return oneOf(SERVER, answer, STATUSES);
  }

  async listSessions(scope: string, subject: string): Promise<SessionRecord[]> {
    const owner = ownerOf({ scope, subject, id: '' });
    const json = await this.#read(() => this.#rowsOf(this.#statements.list, [owner]));
    try {
      return (JSON.parse(json) as ListedRow[]).map(toRecord);
    } catch {
      throw unexpectedAnswer(SERVER);
    }
  }

  /** @internal */
  protected [WRITE](name: Write, key: TokenKey, values: string[]): Promise<string> {
    return this.#deadlines.write(async (deadline) => {
      const all = [...keyValuesOf(key), String(deadline), ...values];
      const { answer, now } = onlyRowOf(await this.#rowsOf(this.#statements[name], all));
      return { answer, now: Number(now) };
    });
  }

  async #read(rows: (attempt: Attempt) => Promise<unknown[]>): Promise<string> {
    const { answer } = onlyRowOf(await withTimeout(SERVER, this.#timeout, rows));
    if (answer !== 'standby') return answer;
    throw new MortalStoreError(`${SERVER} is a standby, which may lag. Connect to the primary`);
  }

  async #rowsOf(text: string, values: string[]): Promise<unknown[]> {
    let reply: unknown;
    try {
      reply = await this.#query(text, values);
    } catch (cause) {
      if (!isMissingTable(cause)) throw cause;
      throw new MortalStoreError(
        `The table ${this.#names.table} or its function is missing. Call await store.createTable(), or put createTableSql() in a migration`,
        { cause },
      );
    }
    const rows = Array.isArray(reply) ? reply : (reply as { rows?: unknown } | undefined)?.rows;
    if (Array.isArray(rows)) return rows;
    throw unexpectedAnswer(SERVER);
  }
}

function onlyRowOf(rows: unknown[]): Row {
  const row = rows.length === 1 ? (rows[0] as Row | undefined) : undefined;
  if (typeof row?.answer === 'string') return row;
  throw unexpectedAnswer(SERVER);
}

/** The id is escaped as in JSON, since PostgreSQL's text has no NUL and no lone surrogate. */
function keyValuesOf(key: TokenKey): string[] {
  return [ownerOf(key), JSON.stringify(key.id).slice(1, -1)];
}

type ListedRow = [
  id: string,
  created: number,
  renewed: number,
  ends: number,
  details: string | null,
];

function toRecord([id, createdAt, renewedAt, endsAt, details]: ListedRow): SessionRecord {
  if (typeof id !== 'string' || !Number.isFinite(endsAt)) throw unexpectedAnswer(SERVER);
  return {
    id: JSON.parse(`"${id}"`) as string,
    createdAt,
    renewedAt,
    endsAt,
    details: details ?? undefined,
  };
}

/** By its SQLSTATE, which clients keep in `code`, in the message, or in an error that they wrap. */
function isMissingTable(error: unknown, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > 3) return false;
  const { code, message, cause } = error as { code?: unknown; message?: unknown; cause?: unknown };
  return /\b(42P01|42883|3F000)\b/.test(`${code} ${message}`) || isMissingTable(cause, depth + 1);
}
