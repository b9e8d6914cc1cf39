import type { TokenStatus } from '../../core/stores/store.js';
import { statusesOf } from '../shared/answers.js';
import { Batches } from '../shared/batches.js';
import { withTimeout, type Attempt } from '../shared/timeout.js';
import type { Connection } from './connection.js';
import { LOOK_UP } from './scripts.js';

type Member = readonly [key: string, id: string];

/** Lookups that arrive together share a script, where all keys are on one server. */
export class Lookups {
  readonly #batches: Batches<Member, TokenStatus>;
  /** A script's keys must all be on one server, and in a cluster in one slot. */
  #mayBatch: boolean;

  constructor(
    private readonly connection: Connection,
    private readonly timeout: number,
  ) {
    this.#mayBatch = !connection.isCluster;
    this.#batches = new Batches('Redis', timeout, (members, attempt) =>
      members.length > 1 ? this.#sendMany(attempt, members) : this.#send(attempt, members),
    );
  }

  status(member: Member): Promise<TokenStatus> {
    if (this.#mayBatch) return this.#batches.ask(member);
    return withTimeout('Redis', this.timeout, (attempt) => this.#sendOne(attempt, member));
  }

  /** A proxy may shard out of the client's sight. It refuses the script, or asks one shard only. */
  async #sendMany(attempt: Attempt, members: Member[]): Promise<TokenStatus[]> {
    const statuses = await this.#send(attempt, members).catch((error: unknown) => {
      if (!/slot|shard|same node/i.test(String(error))) throw error;
      return members.map((): TokenStatus => 'absent');
    });
    if (!statuses.includes('absent')) return statuses;

    const askAgain = async (member: Member, at: number): Promise<TokenStatus> => {
      if (statuses[at] !== 'absent') return statuses[at] as TokenStatus;
      const status = await this.#sendOne(attempt, member);
      if (status !== 'absent') this.#mayBatch = false;
      return status;
    };
    return Promise.all(members.map(askAgain));
  }

  async #sendOne(attempt: Attempt, member: Member): Promise<TokenStatus> {
    return (await this.#send(attempt, [member]))[0] as TokenStatus;
  }

  async #send(attempt: Attempt, members: Member[]): Promise<TokenStatus[]> {
    const [keys, ids] = [members.map((each) => each[0]), members.map((each) => each[1])];
    const reply = await this.connection.run(attempt, LOOK_UP, keys, ids);
    // A client may be set to give Buffers.
    const letters = typeof reply === 'string' || Buffer.isBuffer(reply) ? String(reply) : '';
    return statusesOf('Redis', letters, members.length);
  }
}
