import type { OptionChecks } from '../../core/support/option-checks.js';

/** A client or cluster of ioredis or node-redis. The app connects it, and closes it. */
export interface RedisClient {
  eval(...args: never[]): Promise<unknown>;
}

/** What the store needs of either client. */
export interface Connection {
  run(script: string, key: string, args: string[]): Promise<unknown>;
  /** Whether the client is trying to connect, and would queue a command. */
  isConnecting(): boolean;
}

interface IoRedis {
  readonly status: string;
  defineCommand: unknown;
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
}

interface NodeRedis {
  readonly isOpen: boolean;
  readonly isReady?: boolean;
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
}

export function connectionOf(checks: OptionChecks, given: RedisClient): Connection {
  if (typeof given?.eval !== 'function') {
    throw checks.error(
      'client',
      'must be a client of ioredis or node-redis. If it is a promise, await it',
    );
  }
  if ('defineCommand' in given) {
    const client = given as IoRedis;
    return {
      run: (script, key, args) => client.eval(script, 1, key, ...args),
      isConnecting: () =>
        ['connecting', 'connect', 'reconnecting', 'close'].includes(client.status),
    };
  }
  const client = given as NodeRedis;
  return {
    run: (script, key, args) => client.eval(script, { keys: [key], arguments: args }),
    isConnecting: () => client.isOpen && client.isReady === false,
  };
}
