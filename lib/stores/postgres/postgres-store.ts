import { performance } from 'node:perf_hooks';
import { MortalStoreError } from '../../core/errors.js';
import type { SessionRecord } from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import type { Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { mentions, missingTable, oneOf, statusesOf, unexpectedAnswer } from '../shared/answers.js';
import { Batches } from '../shared/batches.js';
import { ownerOf } from '../shared/owner.js';
import { parseExtra } from '../shared/server-records.js';
import { ServerStore, STATUSES, WRITE, type Send, type Write } from '../shared/server-store.js';
import {
  LONGEST_TIMEOUT,
  resolveTimeout,
  stopIfOver,
  withTimeout,
  type Attempt,
} from '../shared/timeout.js';
import { queryOf, type PostgresClient, type PostgresQuery } from './connection.js';
import { statementsFor, type Statements } from './statements.js';
import { addingExtra, definitionOf, namesOf, type Names } from './table.js';

/** The options of {@link PostgresTokenStore}. */
export interface PostgresTokenStoreOptions {
  /** A name, or `schema.name`. Give each app on one database its own. Default `'mortal_tokens'`. */
  table?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
  /**
   * Whether lookups of several requests may share a statement. Default true, but false for a
   * function, which may pick its database by the request.
   */
  shareLookups?: boolean | undefined;
}

const SERVER = 'PostgreSQL';

/** A lookup that is not yet an answer, with the time that is left to ask again. */
interface Unsure {
  readonly timeLeft: number;
  /** How long to share no more, if asking again finds the token. */
  readonly pause: number;
}

const PAUSE_AFTER_FAILURE = 60_000;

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
  readonly #lookups: Batches<string[], TokenStatus | Unsure>;
  /** Until then each lookup goes alone, in its own request. */
  #sharesFrom: number;

  constructor(client: PostgresClient, options: PostgresTokenStoreOptions = {}) {
    const checks = new OptionChecks('PostgresTokenStore');
    checks.keys(options, ['table', 'timeout', 'shareLookups']);
    const timeout = resolveTimeout(checks, options.timeout);
    super(SERVER, timeout);
    this.#query = queryOf(checks, client);
    const shares = checks.boolean('shareLookups', options.shareLookups, this.#query !== client);
    this.#sharesFrom = shares ? 0 : Infinity;
    this.#names = namesOf(checks, options.table);
    this.#statements = statementsFor(this.#names);
    this.#timeout = timeout;
    this.#lookups = new Batches(SERVER, timeout, (keys, attempt) => this.#lookUp(keys, attempt));
  }

  /** Makes the table unless it is there. Several servers may call this at once. */
  async createTable(): Promise<void> {
    await withTimeout(SERVER, LONGEST_TIMEOUT, async () =>
      this.#query(definitionOf(this.#names), []),
    );
  }

  async status(key: TokenKey): Promise<TokenStatus> {
    const values = keyValuesOf(key);
    const found =
      performance.now() < this.#sharesFrom
        ? await this.#lookUpAlone(values)
        : await this.#lookups.ask(values);
    if (typeof found === 'string') return found;
    // No row is also what a lagging standby or a broken client gives, and so does a client that
    // picks its connection by the request, when it is asked outside of one.
    const status = oneOf(
      SERVER,
      await this.#read(this.#statements.status, values, Math.ceil(found.timeLeft)),
      STATUSES,
    );
    if (status !== 'absent' && found.pause > 0) this.#sharesFrom = performance.now() + found.pause;
    return status;
  }

  async listSessions(scope: string, subject: string): Promise<SessionRecord[]> {
    const owner = ownerOf({ scope, subject, id: '' });
    const json = await this.#read(this.#statements.list, [owner]);
    try {
      return (JSON.parse(json) as ListedRow[]).map(toRecord);
    } catch {
      throw unexpectedAnswer(SERVER);
    }
  }

  /** @internal */
  protected [WRITE](name: Write, key: TokenKey, values: string[]): Send {
    const hasExtra = name === 'replace' && values.at(-1) !== '';
    const text = hasExtra ? this.#statements.replaceWithExtra : this.#statements[name];
    const own = name === 'replace' && !hasExtra ? values.slice(0, -1) : values;
    return async (deadline) => {
      const all = [...keyValuesOf(key), String(deadline), ...own];
      const { answer, now } = onlyRowOf(await this.#rowsOf(text, all));
      return { answer, now: Number(now) };
    };
  }

  async #lookUpAlone(values: string[]): Promise<TokenStatus | Unsure> {
    const [found] = await withTimeout(SERVER, this.#timeout, (attempt) =>
      this.#lookUp([values], attempt),
    );
    return found as TokenStatus | Unsure;
  }

  async #lookUp(keys: string[][], attempt: Attempt): Promise<Array<TokenStatus | Unsure>> {
    const unsure = (pause: number): Unsure => (
      stopIfOver(attempt),
      { timeLeft: attempt.timeLeft, pause }
    );
    if (keys.length === 1) {
      const rows = await this.#rowsOf(this.#statements.statusOfRow, keys[0] as string[]);
      return [rows.length > 0 ? oneOf(SERVER, answerOf(rows), STATUSES) : unsure(0)];
    }
    const lists = [0, 1].map((at) => keys.map((values) => values[at]).join('\n'));
    const rows = await this.#rowsOf(this.#statements.statuses, lists).catch(() => undefined);
    if (!rows) return keys.map(() => unsure(PAUSE_AFTER_FAILURE));
    return statusesOf(SERVER, answerOf(rows), keys.length).map((each) =>
      each === 'absent' ? unsure(Infinity) : each,
    );
  }

  async #read(text: string, values: string[], timeout = this.#timeout): Promise<string> {
    return answerOf(await withTimeout(SERVER, timeout, () => this.#rowsOf(text, values)));
  }

  async #rowsOf(text: string, values: string[]): Promise<unknown[]> {
    let reply: unknown;
    try {
      reply = await this.#query(text, values);
    } catch (cause) {
      // By their SQLSTATE.
      if (mentions(cause, /\b42703\b/)) {
        throw new MortalStoreError(
          `The table lacks a column. As its owner, call createTable() again, or run: ${addingExtra(this.#names)}`,
          { cause },
        );
      }
      if (!mentions(cause, /\b(42P01|42883|3F000)\b/)) throw cause;
      throw missingTable(`${this.#names.table} or its function`, cause);
    }
    const rows = Array.isArray(reply) ? reply : (reply as { rows?: unknown } | undefined)?.rows;
    if (Array.isArray(rows)) return rows;
    throw unexpectedAnswer(SERVER);
  }
}

function answerOf(rows: unknown[]): string {
  const { answer } = onlyRowOf(rows);
  if (answer !== 'standby') return answer;
  throw new MortalStoreError(`${SERVER} is a standby, which may lag. Connect to the primary`);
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
  extra: string | null,
];

function toRecord([id, createdAt, renewedAt, endsAt, details, extra]: ListedRow): SessionRecord {
  if (typeof id !== 'string' || !Number.isFinite(endsAt)) throw unexpectedAnswer(SERVER);
  return {
    ...parseExtra(extra),
    id: JSON.parse(`"${id}"`) as string,
    createdAt,
    renewedAt,
    endsAt,
    details: details ?? undefined,
  };
}
