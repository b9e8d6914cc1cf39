import { performance } from 'node:perf_hooks';
import { MortalStoreError } from '../../core/errors.js';
import { notingUse, settingDetails, UPDATE, type Rule } from '../../core/stores/rules.js';
import type {
  NewSession,
  Rotation,
  RotationResult,
  SessionRecord,
  SessionStore,
} from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import { oneOf } from './answers.js';
import { applyRule } from './apply-rule.js';
import { ServerClock } from './server-clock.js';
import { parseRead, valuesOf, type Versioned } from './server-records.js';
import { withTimeout, type Attempt } from './timeout.js';

/** @internal The writes that each server has a script or a statement for. */
export type Write =
  | 'add'
  | 'addSession'
  | 'spend'
  | 'extend'
  | 'remove'
  | 'removeAll'
  | 'removeOthers'
  | 'rotate'
  | 'read'
  | 'replace';

/** @internal Sends a write, whose answer is `late` if it came after its deadline and did nothing. */
export type Send = (deadline: number, attempt: Attempt) => Promise<{ answer: string; now: number }>;

const MOST_SENDINGS = 3;

/** @internal */
export const STATUSES = ['alive', 'spent', 'absent'] as const;

/** @internal A symbol, so that no method of an app's subclass can take its place. */
export const WRITE = Symbol('write');

/** The calls of a store on a server. Each is one round trip, and checks the shape of its answer. */
export abstract class ServerStore implements SessionStore {
  readonly #server: string;
  readonly #timeout: number;
  readonly #clock: ServerClock;

  /** @internal */
  constructor(server: string, timeout: number) {
    this.#server = server;
    this.#timeout = timeout;
    this.#clock = new ServerClock(server);
  }

  abstract status(key: TokenKey): Promise<TokenStatus>;
  abstract listSessions(scope: string, subject: string): Promise<SessionRecord[]>;
  /** @internal A value that is left out goes as the empty text. */
  protected abstract [WRITE](name: Write, key: TokenKey, values: string[]): Send;

  async add(key: TokenKey, lifetime: number): Promise<void> {
    await this.#ask(['done'], 'add', key, lifetime, undefined, undefined);
  }

  async addSession(key: TokenKey, lifetime: number, session: NewSession): Promise<void> {
    await this.#ask(['done'], 'addSession', key, lifetime, session.details, session.limit);
  }

  async spend(key: TokenKey): Promise<TokenStatus> {
    return this.#ask(STATUSES, 'spend', key);
  }

  async extend(key: TokenKey, lifetime: number): Promise<TokenStatus> {
    return this.#ask(STATUSES, 'extend', key, lifetime);
  }

  async remove(key: TokenKey): Promise<void> {
    await this.#ask(STATUSES, 'remove', key);
  }

  async removeAll(scope: string, subject: string): Promise<void> {
    await this.#ask(['done'], 'removeAll', { scope, subject, id: '' });
  }

  async removeSessions(key: TokenKey, which: 'this' | 'others'): Promise<boolean> {
    const name = which === 'this' ? 'remove' : 'removeOthers';
    return (await this.#ask(STATUSES, name, key)) === 'alive';
  }

  async rotate(key: TokenKey, { generation, grace, lifetime }: Rotation): Promise<RotationResult> {
    return this.#ask(['alive', 'reused', 'absent'], 'rotate', key, lifetime, generation, grace);
  }

  setDetails(key: TokenKey, details: string | undefined): Promise<boolean> {
    return this[UPDATE](key, settingDetails(details));
  }

  noteUse(key: TokenKey, unlessWithin: number): Promise<void> {
    return this[UPDATE](key, notingUse(unlessWithin));
  }

  /** @internal */
  [UPDATE]<Answer>(key: TokenKey, rule: Rule<Answer>): Promise<Answer> {
    return withTimeout(this.#server, this.#timeout, (attempt) =>
      applyRule<Answer, Versioned>(
        {
          read: async () => parseRead(await this.#write(attempt, 'read', key, [])),
          replace: async ({ version }, next) =>
            (await this.#write(attempt, 'replace', key, [version, ...valuesOf(next)])) === 'done',
          delete: async () => (await this.#write(attempt, 'remove', key, [])) !== 'absent',
        },
        rule,
        attempt,
      ),
    );
  }

  async #ask<Answer extends string>(
    answers: readonly Answer[],
    name: Write,
    key: TokenKey,
    ...values: unknown[]
  ): Promise<Answer> {
    const answer = await withTimeout(this.#server, this.#timeout, (attempt) =>
      this.#write(attempt, name, key, values),
    );
    return oneOf(this.#server, answer, answers);
  }

  /** While there is time, "late" means that this process stalled, or had the server's clock wrong. */
  async #write(attempt: Attempt, name: Write, key: TokenKey, values: unknown[]): Promise<string> {
    const send = this[WRITE](
      name,
      key,
      values.map((value) => String(value ?? '')),
    );
    for (let count = 0; count < MOST_SENDINGS && !attempt.isOver;) {
      const due = performance.now() + attempt.timeLeft;
      const { answer } = await this.#clock.timed(() =>
        send(this.#clock.deadlineOf(attempt), attempt),
      );
      if (answer !== 'late') return answer;
      if (performance.now() < due) count++;
    }
    throw new MortalStoreError(`${this.#server} got the call too late`);
  }
}
