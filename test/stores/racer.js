// One of two processes that race. Arguments: the secret, and a Redis port or a PostgreSQL folder.
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { MortalTokens } from 'nestjs-mortal-token/core';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import pg from 'pg';

const [secret, address] = process.argv.slice(2);
const patient = { timeout: 20 };
let store;
if (/^\d+$/.test(address)) {
  const client = new Redis(Number(address), '127.0.0.1');
  await once(client, 'ready');
  store = new RedisTokenStore(client, patient);
} else {
  store = new PostgresTokenStore(new pg.Pool({ host: address, user: 'postgres' }), patient);
  await store.createTable();
}

process.on('disconnect', () => process.exit());
process.on('message', async ({ options, call, argument }) => {
  const tokens = new MortalTokens({ secret, store, subject: String, ...options });
  const attempt = () => tokens[call](argument).catch((error) => error.reason ?? error.message);
  process.send(await Promise.all(Array.from({ length: 100 }, attempt)));
});
process.send('ready');
