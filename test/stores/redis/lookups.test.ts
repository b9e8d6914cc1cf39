import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { redisServer } from '../../support/programs.js';
import { redisClients, startRedis } from '../../support/redis.js';

const keyOf = (id) => ({ scope: 'login', subject: `subject ${id}`, id: String(id) });

it.each([null, 1, '', 'alive', ['a'], 'x'])('takes the reply %j for a failure', async (reply) => {
  const store = new RedisTokenStore({ eval: async () => reply });
  await Promise.all(
    [store.status(keyOf(1)), store.spend(keyOf(1))].map((call) =>
      expect(call).rejects.toThrow('unexpected shape'),
    ),
  );
});

describe.skipIf(!redisServer)('with a real server', () => {
  let server, client;
  beforeAll(async () => {
    ({ client } = await redisClients['node-redis']((server = await startRedis())));
    await Promise.all(
      Array.from({ length: 200 }, (_, id) => new RedisTokenStore(client).add(keyOf(id), 600_000)),
    );
  });
  afterAll(() => (client.destroy(), server.stop()));

  function through(send = (...args) => client.eval(...args)) {
    const spy = vi.fn(send);
    const store = new RedisTokenStore({ eval: (...args) => spy(...args) });
    return {
      store,
      sizes: () => spy.mock.calls.map(([, { keys }]) => keys.length),
      lookUp: (ids) => Promise.all(ids.map((id) => store.status(keyOf(id)))),
    };
  }

  it("sends a turn's lookups together, and gives each its own answer", async () => {
    const { store, sizes, lookUp } = through();
    await store.spend(keyOf(150));
    const statuses = await lookUp(Array.from({ length: 201 }, (_, id) => id));
    expect([
      statuses.indexOf('spent'),
      statuses.indexOf('absent'),
      statuses.filter((each) => each === 'alive').length,
    ]).toEqual([150, 200, 199]);
    expect(sizes().slice(1, 3)).toEqual([128, 73]);
  });

  it('answers no call by a lookup that was sent before it began', async () => {
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const { sizes, lookUp } = through(
      async (...args) => (await Promise.all([client.eval(...args), held]))[0],
    );
    const early = lookUp([7]);
    await vi.waitUntil(() => sizes().length > 0);
    await new RedisTokenStore(client).remove(keyOf(7));
    const late = lookUp([7]);
    release();
    expect([await early, await late]).toEqual([['alive'], ['absent']]);
  });

  it.each([
    [
      'refuses several keys',
      () => Promise.reject(new Error("CROSSSLOT Keys in request don't hash to the same slot")),
    ],
    ['asks one shard only', async () => 'a-'],
  ])('goes one by one behind a proxy that %s', async (_, many) => {
    const { sizes, lookUp } = through((script, call) =>
      call.keys.length > 1 ? many() : client.eval(script, call),
    );
    expect([await lookUp([1, 2]), await lookUp([3, 4])].flat()).toEqual(Array(4).fill('alive'));
    expect(sizes().filter((size) => size > 1)).toEqual([2]);
  });
});
