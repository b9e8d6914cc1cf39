// The layout is frozen. See "The layout of rows" in docs/stores.md.
import { MortalStoreError } from '../../core/errors.js';
import type { Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { RowTokenStore } from '../rows/row-store.js';
import type { NewTokenRow, RowCall, RowsRead, TokenRow, TokenRows } from '../rows/token-rows.js';
import { LONGEST_TIMEOUT, resolveTimeout, withTimeout } from '../shared/timeout.js';
import { dbOf, mayBeDirect, type Collection, type Db, type MongoDatabase } from './connection.js';

/** The options of {@link MongoTokenStore}. */
export interface MongoTokenStoreOptions {
  /** Give each app on one database its own. Default `'mortal_tokens'`. */
  collection?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
}

const SERVER = 'MongoDB';

/**
 * Lists live tokens in MongoDB 5 or later. It needs no transactions and no replica set.
 *
 * @example
 * const store = new MongoTokenStore(client.db());
 * await store.createIndexes();
 */
export class MongoTokenStore extends RowTokenStore {
  readonly #documents: Documents;

  constructor(db: MongoDatabase, options: MongoTokenStoreOptions = {}) {
    const checks = new OptionChecks('MongoTokenStore');
    checks.keys(options, ['collection', 'timeout']);
    const { collection = 'mortal_tokens', timeout } = options;
    if (typeof collection !== 'string' || !/^(?!system\.)\w[\w.-]{0,99}$/.test(collection)) {
      throw checks.error('collection', "must be a name such as 'mortal_tokens'");
    }
    const documents = new Documents(dbOf(checks, db), collection, resolveTimeout(checks, timeout));
    super(documents, { name: SERVER, timeout });
    this.#documents = documents;
  }

  /** Makes the indexes unless they are there. Several servers may call this at once. */
  async createIndexes(): Promise<void> {
    await withTimeout(SERVER, LONGEST_TIMEOUT, () => this.#documents.createIndexes());
  }
}

// Whatever the app's client prefers, since a secondary may list a revoked token.
const PRIMARY = { readPreference: 'primary' };
const LATEST = { ...PRIMARY, readConcern: { level: 'local' } };

// The server's own sweep runs once a minute, so the rules still judge each row's end.
const INDEXES = [
  { name: 'by_owner', key: { owner: 1 } },
  { name: 'by_end', key: { endsAt: 1 }, expireAfterSeconds: 0 },
];

const UNAUTHORIZED = 13;

const READING = {
  projection: { version: 1, endsAt: 1, data: 1, now: '$$NOW' },
  batchSize: 100_000,
};

interface Document {
  readonly _id: string;
  readonly version: number;
  readonly endsAt: Date;
  readonly data: string;
  readonly now: Date;
}

const isInTime = ({ deadline }: RowCall): object => ({ $lte: ['$$NOW', new Date(deadline)] });

class Documents implements TokenRows {
  #hasIndexes = false;
  #writeConcern: object | undefined;

  constructor(
    private readonly db: () => Promise<Db>,
    private readonly name: string,
    private readonly timeout: number,
  ) {}

  read(keys: readonly string[]): Promise<RowsRead> {
    return this.#read({ _id: keys.length === 1 ? keys[0] : { $in: keys } });
  }

  readOwner(owner: string): Promise<RowsRead> {
    return this.#read({ owner });
  }

  /** An insert can have no condition, so one that comes too late makes a row that has ended. */
  async insert(
    { key, owner, version, endsAt, data }: NewTokenRow,
    call: RowCall,
  ): Promise<boolean> {
    // MongoDB would make the collection without them, and never sweep it.
    if (!this.#hasIndexes) await this.createIndexes();
    const ending = { $cond: [isInTime(call), new Date(endsAt), new Date(0)] };
    const row = { owner, version, endsAt: ending, data: { $literal: data } };
    const options = { upsert: true, returnDocument: 'after', includeResultMetadata: true };
    const result = await (
      await this.#collection()
    ).findOneAndUpdate({ _id: key }, [{ $set: row }], options);
    return (result as { value: Document }).value.endsAt.getTime() !== 0;
  }

  async replace({ key, version, endsAt, data }: TokenRow, call: RowCall): Promise<boolean> {
    const { matchedCount } = await (
      await this.#collection()
    ).updateOne(
      { _id: key, version: version - 1, $expr: isInTime(call) },
      { $set: { version, endsAt: new Date(endsAt), data } },
    );
    return matchedCount === 1;
  }

  async delete(keys: readonly string[]): Promise<number> {
    return (await (await this.#collection()).deleteMany({ _id: { $in: keys } })).deletedCount;
  }

  async createIndexes(): Promise<void> {
    const collection = await this.#collection();
    // By their keys, whatever a migration has named them. A user who may not list them has one.
    const present = await collection
      .indexes()
      .catch(({ code }: { code?: unknown }) => (code === UNAUTHORIZED ? INDEXES : []));
    const missing = INDEXES.filter(
      ({ key }) => !present.some((each) => Object.keys(each.key)[0] === Object.keys(key)[0]),
    );
    if (missing.length > 0) {
      await collection.createIndexes(missing).catch((cause: unknown) => {
        throw new MortalStoreError(
          `The indexes of ${this.name} could not be made. Call await store.createIndexes() as a user who may`,
          { cause },
        );
      });
    }
    this.#hasIndexes = true;
  }

  /** For writes, which a crash or a failover must not undo. */
  async #collection(): Promise<Collection> {
    const db = await this.db();
    if (!this.#writeConcern) {
      const { setName, msg } = await db.command({ hello: 1 }, PRIMARY);
      // Asked for a majority, a server that stands alone does not wait for its journal. And with no
      // limit, each write that cannot reach one would keep a connection of the app's.
      const majority = (setName || msg === 'isdbgrid') && {
        w: 'majority',
        wtimeoutMS: this.timeout,
      };
      this.#writeConcern = { w: 1, journal: true, ...majority };
    }
    return db.collection(this.name, { ...LATEST, writeConcern: this.#writeConcern });
  }

  async #read(filter: object): Promise<RowsRead> {
    const db = await this.db();
    const found = (await db
      .collection(this.name, LATEST)
      .find(filter, READING)
      .toArray()) as Document[];
    const rows = found.map(({ _id: key, version, endsAt, data }) => ({
      key,
      version: Number(version),
      endsAt: endsAt.getTime(),
      data,
    }));
    if (found[0] && !mayBeDirect(db)) return { rows, now: found[0].now.getTime() };

    const { localTime, isWritablePrimary } = await db.command({ hello: 1 }, PRIMARY);
    if (isWritablePrimary) return { rows, now: localTime.getTime() };
    throw new MortalStoreError(
      `${SERVER} is a secondary, which may lag. Connect to the replica set`,
    );
  }
}
