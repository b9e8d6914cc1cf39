import { randomBase64Url } from '../../core/formats/fast-crypto.js';
import type { SessionRecord } from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import type { Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { unexpectedAnswer } from '../shared/answers.js';
import { ownerOf } from '../shared/owner.js';
import { parseExtra } from '../shared/server-records.js';
import { ServerStore, WRITE, type Send, type Write } from '../shared/server-store.js';
import { resolveTimeout, withTimeout } from '../shared/timeout.js';
import { connectionOf, type Connection, type RedisClient } from './connection.js';
import { Lookups } from './lookups.js';
import { LIST, WRITES } from './scripts.js';

/** The options of {@link RedisTokenStore}. */
export interface RedisTokenStoreOptions {
  /** The start of every key. Give each app on one Redis its own. Default `'mortal:'`. */
  prefix?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
}

const SERVER = 'Redis';
const FIELDS_PER_SESSION = 6;

/**
 * Lists live tokens in Redis, for apps with several processes.
 *
 * @example
 * MortalTokenModule.forRoot({ secret, revocable: true, store: new RedisTokenStore(new Redis(url)) })
 */
export class RedisTokenStore extends ServerStore {
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #timeout: number;
  readonly #lookups: Lookups;

  constructor(client: RedisClient, options: RedisTokenStoreOptions = {}) {
    const checks = new OptionChecks('RedisTokenStore');
    checks.keys(options, ['prefix', 'timeout']);
    const timeout = resolveTimeout(checks, options.timeout);
    super(SERVER, timeout);
    this.#connection = connectionOf(checks, client);
    this.#prefix = options.prefix ?? 'mortal:';
    if (typeof this.#prefix !== 'string') throw checks.error('prefix', 'must be a string');
    this.#timeout = timeout;
    this.#lookups = new Lookups(this.#connection, this.#timeout);
  }

  status(key: TokenKey): Promise<TokenStatus> {
    return this.#lookups.status([this.#prefix + ownerOf(key), key.id]);
  }

  async listSessions(scope: string, subject: string): Promise<SessionRecord[]> {
    const key = this.#prefix + ownerOf({ scope, subject, id: '' });
    const fields = textsOf(
      await withTimeout(SERVER, this.#timeout, (attempt) =>
        this.#connection.run(attempt, LIST, [key], []),
      ),
    );
    if (fields.length % FIELDS_PER_SESSION !== 0) throw unexpectedAnswer(SERVER);
    return Array.from({ length: fields.length / FIELDS_PER_SESSION }, (_, index) =>
      toRecord(fields.slice(index * FIELDS_PER_SESSION, (index + 1) * FIELDS_PER_SESSION)),
    );
  }

  /** @internal */
  protected [WRITE](name: Write, key: TokenKey, values: string[]): Send {
    const keys = [this.#prefix + ownerOf(key)];
    const callName = randomBase64Url(9);
    return async (deadline, attempt) => {
      const args = [key.id, String(deadline), callName, ...values];
      const [answer = '', now] = textsOf(
        await this.#connection.run(attempt, WRITES[name], keys, args),
      );
      return { answer, now: Number(now) };
    };
  }
}

// A client may be set to give Buffers.
function textsOf(reply: unknown): string[] {
  if (Array.isArray(reply)) return reply.map(String);
  throw unexpectedAnswer(SERVER);
}

/** A time that is not known is 0. */
function toRecord([id = '', order, renewed, ends, details, extra]: string[]): SessionRecord {
  return {
    ...parseExtra(extra),
    id,
    createdAt: Math.floor(Number(order) / 1000) || undefined,
    renewedAt: Number(renewed) || undefined,
    endsAt: Number(ends),
    details: details || undefined,
  };
}
