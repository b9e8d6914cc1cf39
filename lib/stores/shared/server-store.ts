import type {
  NewSession,
  Rotation,
  RotationResult,
  SessionRecord,
  SessionStore,
} from '../../core/stores/session-store.js';
import type { TokenKey, TokenStatus } from '../../core/stores/store.js';
import { oneOf } from './deadlines.js';

/** @internal The writes that each server has a script or a statement for. */
export type Write =
  'add' | 'addSession' | 'spend' | 'extend' | 'remove' | 'removeAll' | 'removeOthers' | 'rotate';

/** @internal */
export const STATUSES = ['alive', 'spent', 'absent'] as const;

/** @internal A symbol, so that no method of an app's subclass can take its place. */
export const WRITE = Symbol('write');

/** The calls of a store on a server. Each is one round trip, and checks the shape of its answer. */
export abstract class ServerStore implements SessionStore {
  readonly #server: string;

  /** @internal */
  constructor(server: string) {
    this.#server = server;
  }

  abstract status(key: TokenKey): Promise<TokenStatus>;
  abstract listSessions(scope: string, subject: string): Promise<SessionRecord[]>;
  /** @internal A value that is left out goes as the empty text. */
  protected abstract [WRITE](name: Write, key: TokenKey, values: string[]): Promise<string>;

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

  async #ask<Answer extends string>(
    answers: readonly Answer[],
    name: Write,
    key: TokenKey,
    ...values: Array<string | number | undefined>
  ): Promise<Answer> {
    const texts = values.map((value) => String(value ?? ''));
    return oneOf(this.#server, await this[WRITE](name, key, texts), answers);
  }
}
