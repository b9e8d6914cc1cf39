import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Cluster, Redis } from 'ioredis';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { checkTokenStore } from 'nestjs-mortal-token/testing';
import { createClient, createCluster } from 'redis';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { redisServer } from '../../support/programs.js';
import { host, startCluster, startRedis } from '../../support/redis.js';

const [rule] = readFileSync('docs/several-servers.md', 'utf8').match(/^ACL SETUSER .*/m);
const login = { username: 'app', password: 'password' };

describe.skipIf(!redisServer)("under the docs' ACL", () => {
  let single, nodes;
  beforeAll(async () => {
    [single, nodes] = await Promise.all([startRedis(), startCluster()]);
    for (const server of [single, ...nodes]) await server.command(...rule.split(' '));
  });
  afterAll(() => Promise.all([single, ...nodes].map((server) => server.stop())));

  const ready = async (client) => (await once(client, 'ready'), client);
  const clients = {
    'ioredis in database 3': () => ready(new Redis({ host, port: single.port, db: 3, ...login })),
    'node-redis in database 3': () => createClient({ url: `${single.url}/3`, ...login }).connect(),
    'a cluster through ioredis': () =>
      ready(new Cluster([{ host, port: nodes[0].port }], { redisOptions: login })),
    'a cluster through node-redis': () =>
      createCluster({ rootNodes: [{ url: nodes[0].url }], defaults: login }).connect(),
  };

  it.concurrent.for(Object.keys(clients))('%s keeps every rule', async (name, context) => {
    const client = await clients[name]();
    context.onTestFinished(() => (client.destroy ? client.destroy() : client.disconnect()));
    await context.expect(checkTokenStore(new RedisTokenStore(client))).resolves.toBeUndefined();
    context.expect(await single.command('dbsize')).toBe(0);
  });
});
