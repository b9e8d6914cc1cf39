import { readFileSync } from 'node:fs';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { expect, it, onTestFinished } from 'vitest';
import { redisServer } from '../../support/programs.js';
import { redisClients, startRedis } from '../../support/redis.js';
import { outcomeAsync, setUp } from '../../support/tokens.js';

const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../../fixtures/${name}.json`, import.meta.url)));
const { secret } = fixture('native-v1');

it.skipIf(!redisServer)('reads and writes the frozen Redis records', async () => {
  const { records, now } = fixture('redis-v1');
  const server = await startRedis();
  const { client, close } = await redisClients.ioredis(server);
  onTestFinished(() => (close(), server.stop()));
  const store = new RedisTokenStore(client);
  const { tokens } = setUp({
    secret,
    store,
    clock: () => now,
    scopes: { login: { subject: String }, link: { singleUse: true } },
  });

  for (const { scope, subject, key, member, score, text, outcome } of records) {
    await client.zadd(key, score, member);
    expect(await outcomeAsync(tokens.use(scope), text)).toBe(outcome);
    await store.add({ scope, subject, id: member }, 60_000);
    expect(Math.abs((await client.zscore(key, member)) - Date.now() - 60_000)).toBeLessThan(30_000);
  }
});
