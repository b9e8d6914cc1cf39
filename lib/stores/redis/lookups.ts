import { setImmediate } from 'node:timers';
import type { TokenStatus } from '../../core/stores/store.js';
import { unexpectedAnswer } from '../shared/deadlines.js';
import { withTimeout, type Attempt } from '../shared/timeout.js';
import type { Connection } from './connection.js';
import { LOOK_UP } from './scripts.js';

// Taken now, since a test's fake timers would hold every lookup back.
const atEndOfTurn = setImmediate;

// So that one script never holds Redis for long.
const LARGEST_BATCH = 128;

const STATUS_BY_LETTER: Partial<Record<string, TokenStatus>> = {
  a: 'alive',
  s: 'spent',
  '-': 'absent',
};

interface Batch {
  readonly keys: string[];
  readonly ids: string[];
  readonly answers: Promise<TokenStatus[]>;
}

/**
 * Sends the lookups of one turn of the event loop as one script. A batch takes no more once it is
 * sent, so no call is answered by a lookup from before it began.
 */
export class Lookups {
  #open: Batch | undefined;
  /** A script's keys must all be on one server, and in a cluster in one slot. */
  #mayBatch: boolean;

  constructor(
    private readonly connection: Connection,
    private readonly timeout: number,
  ) {
    this.#mayBatch = !connection.isCluster;
  }

  async status(key: string, id: string): Promise<TokenStatus> {
    if (!this.#mayBatch) return this.#alone(key, id);
    const batch = (this.#open ??= this.#newBatch());
    const index = batch.ids.push(id) - 1;
    if (batch.keys.push(key) === LARGEST_BATCH) this.#open = undefined;
    return (await batch.answers)[index] as TokenStatus;
  }

  #alone(key: string, id: string): Promise<TokenStatus> {
    return withTimeout('Redis', this.timeout, (attempt) => this.#sendOne(attempt, key, id));
  }

  #newBatch(): Batch {
    const keys: string[] = [];
    const ids: string[] = [];
    const answers = withTimeout('Redis', this.timeout, async (attempt) => {
      await new Promise((resolve) => atEndOfTurn(resolve));
      if (this.#open?.keys === keys) this.#open = undefined;
      return keys.length > 1 ? this.#sendMany(attempt, keys, ids) : this.#send(attempt, keys, ids);
    });
    return { keys, ids, answers };
  }

  /** A proxy may shard out of the client's sight. It refuses the script, or asks one shard only. */
  async #sendMany(attempt: Attempt, keys: string[], ids: string[]): Promise<TokenStatus[]> {
    const statuses = await this.#send(attempt, keys, ids).catch((error: unknown) => {
      if (!/slot|shard|same node/i.test(String(error))) throw error;
      return keys.map((): TokenStatus => 'absent');
    });
    if (!statuses.includes('absent')) return statuses;

    const askAgain = async (key: string, at: number): Promise<TokenStatus> => {
      if (statuses[at] !== 'absent') return statuses[at] as TokenStatus;
      const status = await this.#sendOne(attempt, key, ids[at] as string);
      if (status !== 'absent') this.#mayBatch = false;
      return status;
    };
    return Promise.all(keys.map(askAgain));
  }

  async #sendOne(attempt: Attempt, key: string, id: string): Promise<TokenStatus> {
    return (await this.#send(attempt, [key], [id]))[0] as TokenStatus;
  }

  async #send(attempt: Attempt, keys: string[], ids: string[]): Promise<TokenStatus[]> {
    const reply = await this.connection.run(attempt, LOOK_UP, keys, ids);
    // A client may be set to give Buffers.
    const letters = typeof reply === 'string' || Buffer.isBuffer(reply) ? String(reply) : '';
    const statuses = Array.from(letters, (letter) => STATUS_BY_LETTER[letter]);
    if (statuses.length === keys.length && statuses.every(Boolean)) {
      return statuses as TokenStatus[];
    }
    throw unexpectedAnswer('Redis');
  }
}
