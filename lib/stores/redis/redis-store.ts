import { hash } from 'node:crypto';
import { MortalStoreError } from '../../core/errors.js';
import type { TokenKey, TokenStatus, TokenStore } from '../../core/stores/store.js';
import { parseDuration, type Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { connectionOf, type Connection, type RedisClient } from './connection.js';
import { SCRIPTS } from './scripts.js';

/** The options of {@link RedisTokenStore}. */
export interface RedisTokenStoreOptions {
  /** The start of every key. Give each app on one Redis its own. Default `'mortal:'`. */
  prefix?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
}

const LONGEST_TIMEOUT = 60_000;
const CONNECTION_POLL = 20;

/**
 * Lists live tokens in Redis, for apps with several processes.
 *
 * @example
 * MortalTokenModule.forRoot({ secret, revocable: true, store: new RedisTokenStore(new Redis(url)) })
 */
export class RedisTokenStore implements TokenStore {
  readonly #connection: Connection;
  readonly #prefix: string;
  readonly #timeout: number;

  constructor(client: RedisClient, options: RedisTokenStoreOptions = {}) {
    const checks = new OptionChecks('RedisTokenStore');
    checks.keys(options, ['prefix', 'timeout']);
    this.#connection = connectionOf(checks, client);
    this.#prefix = options.prefix ?? 'mortal:';
    if (typeof this.#prefix !== 'string') throw checks.error('prefix', 'must be a string');
    this.#timeout = parseDuration(checks, 'timeout', options.timeout ?? '2s', 'positive');
    if (this.#timeout > LONGEST_TIMEOUT) {
      throw checks.error(
        'timeout',
        "is over a minute. A number is seconds; write '500ms' for milliseconds",
      );
    }
  }

  async add(key: TokenKey, lifetime: number): Promise<void> {
    await this.#run(SCRIPTS.add, key, String(lifetime));
  }

  async status(key: TokenKey): Promise<TokenStatus> {
    return toStatus(await this.#run(SCRIPTS.status, key));
  }

  async spend(key: TokenKey): Promise<TokenStatus> {
    return toStatus(await this.#run(SCRIPTS.spend, key));
  }

  async extend(key: TokenKey, lifetime: number): Promise<TokenStatus> {
    return toStatus(await this.#run(SCRIPTS.extend, key, String(lifetime)));
  }

  async remove(key: TokenKey): Promise<void> {
    await this.#run(SCRIPTS.remove, key);
  }

  async removeAll(scope: string, subject: string): Promise<void> {
    await this.#run(SCRIPTS.removeAll, { scope, subject, id: '' });
  }

  // Hashed, so that nothing in a subject can act as a pattern, a separator or a hash tag.
  #redisKey({ scope, subject, id }: TokenKey): string {
    const kind = subject === undefined ? 't' : 's';
    return `${this.#prefix}${kind}:${hash('sha256', JSON.stringify([scope, subject ?? id]), 'base64url')}`;
  }

  async #run(script: string, key: TokenKey, ...args: string[]): Promise<unknown> {
    let timer: NodeJS.Timeout | undefined;
    const timedOut = new Promise<never>((_, reject) => {
      const giveUp = (): void =>
        reject(new MortalStoreError(`Redis did not answer within ${this.#timeout} ms`));
      timer = setTimeout(giveUp, this.#timeout);
    });
    try {
      // Waiting here, not in the client's queue: a queued command would run once Redis is back,
      // and spend a token whose request has long since failed.
      while (this.#connection.isConnecting()) {
        await Promise.race([
          timedOut,
          new Promise((resolve) => setTimeout(resolve, CONNECTION_POLL)),
        ]);
      }
      return await Promise.race([
        timedOut,
        this.#connection.run(script, this.#redisKey(key), [key.id, ...args]),
      ]);
    } catch (cause) {
      throw cause instanceof MortalStoreError
        ? cause
        : new MortalStoreError('Redis failed', { cause });
    } finally {
      clearTimeout(timer);
    }
  }
}

function toStatus(reply: unknown): TokenStatus {
  // A client may be set to give Buffers.
  const status = String(reply);
  if (status === 'alive' || status === 'spent' || status === 'absent') return status;
  throw new MortalStoreError('Redis gave an answer that is not a status');
}
