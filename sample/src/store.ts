import type { Logger } from '@nestjs/common';
import { Redis } from 'ioredis';
import type { TokenStore } from 'nestjs-mortal-token';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import pg from 'pg';

export interface OpenStore {
  store: TokenStore;
  close(): unknown;
}

/** PostgreSQL with DATABASE_URL, Redis with REDIS_URL, and else none: the default is memory. */
export async function openStore(logger: Logger): Promise<OpenStore | undefined> {
  const { DATABASE_URL, REDIS_URL } = process.env;
  if (DATABASE_URL) {
    const pool = new pg.Pool({ connectionString: DATABASE_URL });
    pool.on('error', (error) => logger.warn(`PostgreSQL: ${error.message}`));
    const store = new PostgresTokenStore(pool);
    await store.createTable();
    return { store, close: () => pool.end() };
  }
  if (REDIS_URL) {
    const redis = new Redis(REDIS_URL);
    redis.on('error', (error) => logger.warn(`Redis: ${error.message}`));
    return { store: new RedisTokenStore(redis), close: () => redis.disconnect() };
  }
  return undefined;
}
