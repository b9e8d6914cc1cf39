import {
  extending,
  rotating,
  spending,
  statusOf,
  notingUse,
  settingDetails,
  UPDATE,
  type Rule,
} from '../../core/stores/rules.js';
import {
  toSessionRecord,
  type NewSession,
  type Rotation,
  type RotationResult,
  type SessionRecord,
  type SessionStore,
} from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import type { Duration } from '../../core/support/duration.js';
import { OptionChecks } from '../../core/support/option-checks.js';
import { applyRule } from '../shared/apply-rule.js';
import { Batches } from '../shared/batches.js';
import { ServerClock } from '../shared/server-clock.js';
import { resolveTimeout, withTimeout, type Attempt } from '../shared/timeout.js';
import { keyOf, ownerOf, type RowRecord } from './layout.js';
import { RowAccess, type Records } from './row-access.js';
import type { TokenRows } from './token-rows.js';

/** The options of {@link RowTokenStore}. */
export interface RowTokenStoreOptions {
  /** The database's name in errors. Default `'The database'`. */
  name?: string | undefined;
  /** How long a call may take: seconds, or a string such as `'500ms'`. Default `'2s'`. */
  timeout?: Duration | undefined;
}

const METHODS = ['read', 'readOwner', 'insert', 'replace', 'delete'] as const;

/**
 * A whole `SessionStore` over any table that has the five methods of {@link TokenRows}. It settles
 * the races, keeps the timeout, and lets lookups that arrive together share one `read`.
 */
export class RowTokenStore implements SessionStore {
  readonly #call: <Answer>(
    work: (rows: RowAccess, attempt: Attempt) => Promise<Answer>,
  ) => Promise<Answer>;
  readonly #lookups: Batches<string, TokenStatus>;

  constructor(rows: TokenRows, options: RowTokenStoreOptions = {}) {
    const checks = new OptionChecks(new.target.name);
    checks.keys(options, ['name', 'timeout']);
    if (METHODS.some((method) => typeof rows?.[method] !== 'function')) {
      throw checks.error('rows', `must have the methods ${METHODS.join(', ')}`);
    }
    const { name = 'The database' } = options;
    const timeout = resolveTimeout(checks, options.timeout);
    const table = { name, rows, clock: new ServerClock(name) };

    this.#call = (work) =>
      withTimeout(name, timeout, (attempt) => work(new RowAccess(table, attempt), attempt));
    this.#lookups = new Batches(name, timeout, async (keys, attempt) => {
      const { records, now } = await new RowAccess(table, attempt).read(keys);
      const kept = new Map(
        records.filter((each) => now < each.keptUntil).map((each) => [each.key, each]),
      );
      return keys.map((key) => statusOf(kept.get(key)));
    });
  }

  add(key: TokenKey, lifetime: number): Promise<void> {
    return this.#call((rows) => addRecord(rows, key, lifetime, {}));
  }

  addSession(key: TokenKey, lifetime: number, session: NewSession): Promise<void> {
    return this.#call((rows) => addRecord(rows, key, lifetime, session));
  }

  status(key: TokenKey): Promise<TokenStatus> {
    return this.#lookups.ask(keyOf(key));
  }

  spend(key: TokenKey): Promise<TokenStatus> {
    return this[UPDATE](key, spending);
  }

  extend(key: TokenKey, lifetime: number): Promise<TokenStatus> {
    return this[UPDATE](key, extending(lifetime));
  }

  rotate(key: TokenKey, rotation: Rotation): Promise<RotationResult> {
    return this[UPDATE](key, rotating(rotation));
  }

  async remove(key: TokenKey): Promise<void> {
    await this.#call((rows) => rows.delete([keyOf(key)]));
  }

  /** By the keys that were read, so that a delete which arrives late ends no newer login. */
  removeAll(scope: string, subject: string): Promise<void> {
    return this.#call(async (rows) => {
      const { records } = await rows.readOwner(ownerOf({ scope, subject, id: '' }));
      await rows.delete(records.map(({ key }) => key));
    });
  }

  removeSessions(key: TokenKey, which: 'this' | 'others'): Promise<boolean> {
    return this.#call(async (rows) => {
      const own = keyOf(key);
      const { records, now } = await (which === 'this'
        ? rows.read([own])
        : rows.readOwner(ownerOf(key)));
      const ending = records.filter((each) => (each.key === own) === (which === 'this'));
      const count = await rows.delete(ending.map((each) => each.key));
      return count > 0 && ending.some(({ spent, keptUntil }) => !spent && now < keptUntil);
    });
  }

  listSessions(scope: string, subject: string): Promise<SessionRecord[]> {
    return this.#call(async (rows) =>
      newestFirst(await rows.readOwner(ownerOf({ scope, subject, id: '' }))).map(toSessionRecord),
    );
  }

  setDetails(key: TokenKey, details: string | undefined): Promise<boolean> {
    return this[UPDATE](key, settingDetails(details));
  }

  noteUse(key: TokenKey, unlessWithin: number): Promise<void> {
    return this[UPDATE](key, notingUse(unlessWithin));
  }

  /** @internal */
  [UPDATE]<Answer>(tokenKey: TokenKey, rule: Rule<Answer>): Promise<Answer> {
    const key = keyOf(tokenKey);
    return this.#call((rows, attempt) =>
      applyRule<Answer, RowRecord>(
        {
          async read() {
            const { records, now } = await rows.read([key]);
            return { record: records.find((each) => each.key === key), now };
          },
          replace: (old, next) => rows.replace({ ...old, ...next, version: old.version + 1 }),
          delete: async () => (await rows.delete([key])) > 0,
        },
        rule,
        attempt,
      ),
    );
  }
}

async function addRecord(
  rows: RowAccess,
  tokenKey: TokenKey,
  lifetime: number,
  { details, limit }: NewSession,
): Promise<void> {
  const [key, owner, { id }] = [keyOf(tokenKey), ownerOf(tokenKey), tokenKey];
  let now: number;
  let record: RowRecord;
  do {
    const read = await (limit === undefined ? rows.read([key]) : rows.readOwner(owner));
    if (read.records.some((each) => each.key === key)) await rows.delete([key]);
    now = read.now;
    // After all that are there, or a clock that was set back would make a login end itself.
    const order = read.records.reduce((most, each) => Math.max(most, each.order + 1), orderAt(now));
    const endsAt = now + lifetime;
    record = {
      key,
      version: 0,
      keptUntil: endsAt,
      id,
      order,
      createdAt: now,
      renewedAt: now,
      endsAt,
      generation: 0,
      spent: false,
      details,
    };
  } while (!(await rows.insert(record, owner)));

  // Racing logins agree on the order, and the last to insert sees them all.
  if (limit !== undefined) {
    const surplus = newestFirst(await rows.readOwner(owner)).slice(limit);
    await rows.delete(surplus.map((each) => each.key));
  }
  await rows.sweep(now);
}

let latest = { now: 0, count: 0 };

/** Tells apart what this process adds within one millisecond. */
function orderAt(now: number): number {
  latest = { now, count: now === latest.now ? latest.count + 1 : 0 };
  return now * 1000 + latest.count;
}

function newestFirst({ records, now }: Records): RowRecord[] {
  return records
    .filter(({ spent, endsAt }) => !spent && now < endsAt)
    .sort((one, other) => other.order - one.order || (one.key < other.key ? 1 : -1));
}
