// Redis and PostgreSQL, as the tests start them. One that is not installed is left out.
import { initdb, redisServer } from '../test/support/programs.js';
import { postgresClients, startPostgres } from '../test/support/postgres.js';
import { redisClients, startRedis } from '../test/support/redis.js';

async function running(name, isInstalled, start, connect, use) {
  if (!isInstalled) return console.log(`\nLeaving ${name} out, as it is not installed.`);
  const server = await start();
  const { client, close } = await connect(server);
  try {
    return await use(client);
  } finally {
    await close();
    await server.stop();
  }
}

export const withRedis = (use) =>
  running('Redis', redisServer, startRedis, redisClients.ioredis, use);
export const withPostgres = (use) =>
  running('PostgreSQL', initdb, startPostgres, postgresClients.pg, use);
