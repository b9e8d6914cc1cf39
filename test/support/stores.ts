import { randomBytes } from 'node:crypto';
import { Cluster } from 'ioredis';
import { MemoryTokenStore } from 'nestjs-mortal-token/core';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { createCluster } from 'redis';
import { afterAll, beforeAll } from 'vitest';
import { postgresClients, startPglite, startPooler, startPostgres } from './postgres.js';
import { initdb, pgbouncer, redisServer } from './programs.js';
import { host, redisClients, startCluster, startRedis } from './redis.js';

/** Each store through each client. The servers run for the length of the calling file. */
export function everyStore() {
  let redis, postgres, pooler;
  let nodes = [];
  const connections = new Map();

  const stores = [{ name: 'memory', isThere: true, open: () => new MemoryTokenStore() }];
  function add(name, isThere, connect, makeStore) {
    stores.push({
      name,
      isThere: Boolean(isThere),
      connect,
      open: () => makeStore(connections.get(name).client),
    });
  }
  const unique = () => `t${randomBytes(6).toString('hex')}`;
  const onRedis = (client) => new RedisTokenStore(client, { prefix: `${unique()}:`, timeout: 10 });
  async function onPostgres(client) {
    const store = new PostgresTokenStore(client, { table: unique(), timeout: 10 });
    await store.createTable();
    return store;
  }

  for (const [name, connect] of Object.entries(redisClients)) {
    add(name, redisServer, () => connect(redis), onRedis);
  }
  add(
    'a cluster through ioredis, with keyPrefix',
    redisServer,
    () => {
      const client = new Cluster([{ host, port: nodes[0].port }], { keyPrefix: 'app:' });
      return { client, close: () => client.disconnect() };
    },
    onRedis,
  );
  add(
    'a cluster through node-redis',
    redisServer,
    async () => {
      const client = createCluster({ rootNodes: [{ url: nodes[0].url }] });
      await client.connect();
      return { client, close: () => client.destroy() };
    },
    onRedis,
  );
  for (const [name, connect] of Object.entries(postgresClients)) {
    add(name, initdb, () => connect(postgres), onPostgres);
  }
  add('pg through PgBouncer', initdb && pgbouncer, () => postgresClients.pg(pooler), onPostgres);
  add('PGlite', true, startPglite, onPostgres);

  beforeAll(async () => {
    [redis, nodes = [], postgres] = await Promise.all([
      redisServer && startRedis(),
      redisServer && startCluster(),
      initdb && startPostgres(),
    ]);
    pooler = initdb && pgbouncer && (await startPooler(postgres));
    for (const { name, isThere, connect } of stores) {
      if (isThere && connect) connections.set(name, await connect());
    }
  });
  afterAll(async () => {
    for (const { close } of connections.values()) await close();
    await Promise.all([redis, pooler, postgres, ...nodes].map((server) => server?.stop()));
  });
  return stores;
}
