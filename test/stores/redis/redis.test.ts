import { Controller, Get, Post, UseGuards } from '@nestjs/common';
import { Redis as Upstash } from '@upstash/redis';
import { MortalGuard, MortalScope } from 'nestjs-mortal-token';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { createClient } from 'redis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot } from '../../support/apps.js';
import { redisServer } from '../../support/programs.js';
import { redisClients, startRedis } from '../../support/redis.js';
import { outcomeAsync, setUp } from '../../support/tokens.js';

async function connect(clientName = 'ioredis', storeOptions = {}) {
  const server = await startRedis();
  const { client, close } = await redisClients[clientName](server);
  onTestFinished(async () => {
    close();
    await server.stop();
  });
  return { server, client, store: new RedisTokenStore(client, storeOptions) };
}

it.each([
  [undefined, {}, '"client" must be a client'],
  [Promise.resolve(), {}, 'If it is a promise, await it'],
  [new Upstash({ url: 'https://127.0.0.1', token: 'unused' }), {}, 'For Upstash, give'],
  [createClient().legacy(), {}, 'this one takes other arguments'],
  [{ eval() {} }, { timeout: 2000 }, 'A number is seconds'],
  [{ eval() {} }, { timeout: NaN }, '"timeout" must be'],
  [{ eval() {} }, { timeout: 0 }, '"timeout" must be'],
  [{ eval() {} }, { prefix: 5 }, '"prefix" must be a string'],
  [{ eval() {} }, { keyPrefix: 'a' }, '"keyPrefix" is not an option'],
])('refuses a bad set-up (%#)', (client, options, message) => {
  expect(() => new RedisTokenStore(client, options)).toThrow(message);
});

it('gives up after two seconds unless told otherwise', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const failure = new RedisTokenStore({ eval: () => new Promise(() => {}) })
    .status({ scope: 'a', id: 'b' })
    .catch((error) => error);
  await vi.advanceTimersByTimeAsync(2000);
  expect(await failure).toMatchObject({
    name: 'MortalStoreError',
    message: 'Redis did not answer within 2000 ms',
  });
});

describe.skipIf(!redisServer)('with a real server', () => {
  it('leaves a subclass free to name its own methods', async () => {
    const { client } = await connect();
    const log = [];
    class LoggingStore extends RedisTokenStore {
      write(line) {
        log.push(line);
      }
      remove(key) {
        this.write('remove');
        return super.remove(key);
      }
    }
    const store = new LoggingStore(client);
    const key = { scope: 'a', id: 'b' };
    await store.add(key, 60_000);
    expect(await store.status(key)).toBe('alive');
    await store.remove(key);
    expect([await store.status(key), log]).toEqual(['absent', ['remove']]);
  });

  it('verifies in one round trip, and never scans', async () => {
    const { client, store } = await connect();
    const { tokens } = setUp({ store, subject: String });
    const token = await tokens.createAsync('ada');
    const send = vi.spyOn(client, 'sendCommand');
    await tokens.verifyAsync(token);
    expect(send).toHaveBeenCalledOnce();
    await tokens.revokeAll('ada');
    expect(await client.info('commandstats')).not.toMatch(/cmdstat_(keys|z?scan)/);
  });

  it('keeps ids only, under keys that outlast their longest token and then expire', async () => {
    const { client, store } = await connect('ioredis', { prefix: 'app:' });
    const { tokens } = setUp({ store, subject: String, singleUse: true, ttl: 100 });
    const made = [
      await tokens.createAsync('ada@example.com'),
      await tokens.createAsync('ada@example.com', { ttl: 10 }),
    ];
    await tokens.consume(made[0]);
    const keys = await client.keys('*');
    expect(keys).toEqual([expect.stringMatching(/^app:s:[\w-]{43}$/)]);
    expect(await client.zrangebyscore(keys[0], '-inf', 1e14)).toEqual(made.map(({ id }) => id));
    expect((await client.zrange(keys[0], 0, -1)).join()).not.toMatch(/ada|mt1/);
    expect(Math.ceil((await client.pttl(keys[0])) / 10_000)).toBe(10);
  });

  it('lets a key expire whose only record is a spent one that revokeAll spared', async () => {
    const { client, store } = await connect();
    const { tokens } = setUp({ store, subject: String, singleUse: true, ttl: 100 });
    const link = await tokens.createAsync('ada');
    await tokens.consume(link);
    await tokens.revokeAll('ada', { except: link.id });
    expect(await outcomeAsync(tokens, link)).toBe('used');
    expect(Math.ceil((await client.pttl((await client.keys('*'))[0])) / 10_000)).toBe(10);
  });

  it('takes no other member of a key for a token', async () => {
    const { client, store } = await connect();
    const key = (id) => ({ scope: 'login', subject: 'ada', id });
    await store.add(key('one'), 60_000);
    await store.spend(key('one'));
    const members = await client.zrange((await client.keys('*'))[0], 0, -1);
    const statuses = await Promise.all(members.map((member) => store.status(key(member))));
    expect(statuses).toEqual(['spent', 'absent', 'absent']);
  });

  it("clears a subject's expired records at its next login", async () => {
    const { client, store } = await connect();
    const key = (id) => ({ scope: 'login', subject: 'ada', id });
    await store.add(key('lasting'), 60_000);
    await store.add(key('brief'), 1);
    await expect.poll(() => store.status(key('brief'))).toBe('absent');
    await store.add(key('new'), 90_000);
    const members = await client.zrange((await client.keys('*'))[0], 0, -1);
    expect(members.map((member) => member.split('\n').at(-1))).toEqual([
      'lasting',
      'new',
      'lasting',
      'new',
    ]);
  });

  @Controller()
  @UseGuards(MortalGuard)
  class Routes {
    @Get('me') me() {}
    @Post('link') @MortalScope('link') link() {}
  }

  // Vitest fails the run on any unhandled rejection.
  it.each(Object.keys(redisClients))(
    'answers 503 while Redis is away, recovers, and revives nothing (%s)',
    async (clientName) => {
      const { server, store } = await connect(clientName, { timeout: '500ms' });
      const { request, tokens, logs } = await boot({
        controllers: [Routes],
        options: { store, revocable: true, scopes: { link: { singleUse: true } } },
      });
      const links = tokens.use('link');
      const [alive, revoked, spent] = await Promise.all([
        tokens.createAsync(),
        tokens.createAsync(),
        links.createAsync(),
      ]);
      await tokens.revoke(revoked);
      await links.consume(spent);
      const statuses = async () =>
        (
          await Promise.all([
            request('/me', { token: alive }),
            request('/me', { token: revoked }),
            request('/link', { token: spent, method: 'POST' }),
          ])
        ).map(({ status }) => status);

      server.signal('SIGSTOP');
      expect(await statuses()).toEqual([503, 503, 503]);
      server.signal('SIGCONT');
      await expect.poll(statuses).toEqual([200, 401, 401]);

      await server.command('flushall');
      expect(await statuses()).toEqual([401, 401, 401]);

      server.signal('SIGSTOP');
      const inFlight = statuses();
      await server.kill();
      expect([await inFlight, await statuses()]).toEqual(Array(2).fill([503, 503, 503]));
      await server.start();
      await expect.poll(statuses).toEqual([401, 401, 401]);
      expect((await request('/me', { token: await tokens.createAsync() })).status).toBe(200);

      expect(logs.join()).toContain('Redis did not answer within 500 ms');
      expect(logs.join()).not.toContain('mt1.');
    },
  );

  it.each(Object.keys(redisClients))(
    'does not spend a link later for a call that failed during an outage (%s)',
    async (clientName) => {
      const { server, client, store } = await connect(clientName, { timeout: '500ms' });
      const { tokens } = setUp({ store, singleUse: true });
      const link = await tokens.createAsync();
      await server.command('save');
      await Promise.all([
        new Promise((resolve) => client.once('reconnecting', resolve)),
        server.kill(),
      ]);
      await expect(tokens.consume(link)).rejects.toMatchObject({ name: 'MortalStoreError' });
      await server.start();
      await expect.poll(() => outcomeAsync(tokens, link)).toBe('valid');
    },
  );
});
