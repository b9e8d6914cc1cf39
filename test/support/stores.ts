import { randomBytes } from 'node:crypto';
import { Cluster } from 'ioredis';
import { MemoryTokenStore } from 'nestjs-mortal-token/core';
import { createCluster } from 'redis';
import { afterAll, beforeAll } from 'vitest';
import { databases } from './databases.js';
import { postgresClients, startPglite, startPooler, startPostgres } from './postgres.js';
import { initdb, mariadb, mongod, mysqld, pgbouncer, redisServer } from './programs.js';
import { host, redisClients, startCluster, startRedis } from './redis.js';
import { connectMongo, mysqlClients, sqliteClients } from './servers.js';

/** Each store through each client. The servers run for the length of the calling file. */
export function everyStore() {
  let redis, postgres, pooler, file, mysql, maria, mongo;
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
  const on = (database) => (client) =>
    databases[database].open(client, { name: unique(), timeout: 10 });
  const [onRedis, onPostgres] = [on('Redis'), on('PostgreSQL')];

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
  for (const [name, connect] of Object.entries(sqliteClients)) {
    add(name, true, () => connect(file), on('SQLite'));
  }
  for (const [name, connect] of Object.entries(mysqlClients)) {
    add(`MariaDB through ${name}`, mariadb, () => connect(maria), on('MariaDB'));
    if (name.startsWith('mysql2')) {
      add(`MySQL through ${name}`, mysqld, () => connect(mysql), on('MySQL'));
    }
  }
  add('MongoDB', mongod, () => connectMongo(mongo), on('MongoDB'));

  beforeAll(async () => {
    [redis, nodes = [], postgres, file, mysql, maria, mongo] = await Promise.all([
      redisServer && startRedis(),
      redisServer && startCluster(),
      initdb && startPostgres(),
      ...['SQLite', 'MySQL', 'MariaDB', 'MongoDB'].map(
        (name) => databases[name].isThere && databases[name].start(),
      ),
    ]);
    pooler = initdb && pgbouncer && (await startPooler(postgres));
    for (const { name, isThere, connect } of stores) {
      if (isThere && connect) connections.set(name, await connect());
    }
  });
  afterAll(async () => {
    for (const { close } of connections.values()) await close();
    await Promise.all(
      [redis, pooler, postgres, file, mysql, maria, mongo, ...nodes].map((server) =>
        server?.stop(),
      ),
    );
  });
  return stores;
}
