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

it.skipIf(!redisServer)('reads a frozen note', async () => {
  const server = await startRedis();
  const { client, close } = await redisClients.ioredis(server);
  onTestFinished(() => (close(), server.stop()));
  const [{ scope, subject, key, member: id, score }] = fixture('redis-v1').records;
  await client.zadd(
    key,
    score,
    id,
    1e14 + score,
    `1800014400000123 1800014460000 7 {"a":"b c"}\n${id}`,
  );

  const store = new RedisTokenStore(client);
  expect(await store.listSessions(scope, subject)).toEqual([
    {
      id,
      createdAt: 1800014400000,
      renewedAt: 1800014460000,
      endsAt: score,
      details: '{"a":"b c"}',
    },
  ]);
  expect(await store.rotate({ scope, subject, id }, { generation: 7, grace: 0 })).toBe('alive');
});
