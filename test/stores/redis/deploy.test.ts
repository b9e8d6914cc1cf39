// Version 1.0 and this one on the same Redis.
import { hash } from 'node:crypto';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { SCRIPTS } from '../../fixtures/redis-v1-scripts.js';
import { redisServer } from '../../support/programs.js';
import { redisClients, startRedis } from '../../support/redis.js';
import { outcomeAsync, setUp } from '../../support/tokens.js';

describe.skipIf(!redisServer)('beside version 1.0', () => {
  let server, client;
  beforeAll(async () => ({ client } = await redisClients.ioredis((server = await startRedis()))));
  afterAll(() => (client.disconnect(), server.stop()));
  beforeEach(() => client.flushall());

  function versions(options) {
    const run =
      (name) =>
      ({ scope, subject, id }, ...args) =>
        client.eval(
          SCRIPTS[name],
          1,
          `mortal:s:${hash('sha256', JSON.stringify([scope, subject]), 'base64url')}`,
          id,
          ...args,
        );
    const store = Object.fromEntries(Object.keys(SCRIPTS).map((name) => [name, run(name)]));
    store.removeAll = (scope, subject) => run('removeAll')({ scope, subject, id: '' });
    const { tokens: old, clock } = setUp({ store, subject: String, renew: {} });
    return {
      old,
      clock,
      now: setUp({ store: new RedisTokenStore(client), subject: String, clock, ...options }).tokens,
    };
  }

  it.each(['revoke', 'revokeAll'])(
    'a session that its %s ends stays dead, and off the list',
    async (call) => {
      const { old, now } = versions({ refresh: {} });
      const pair = await now.refresh(
        (await now.createPair('ada', { details: 'Phone' })).refreshToken,
      );
      await old.createAsync('ada', { ttl: '1ms' });
      expect(await outcomeAsync(old, pair.accessToken)).toBe('valid');
      await old[call](call === 'revoke' ? pair.accessToken : 'ada');
      await expect(now.refresh(pair.refreshToken)).rejects.toMatchObject({ reason: 'revoked' });
      await expect.poll(() => now.list('ada')).toEqual([]);
    },
  );

  it('its tokens are listed with what is known, count as oldest, and die in every way', async () => {
    const { old, now } = versions({ maxPerSubject: 3 });
    const made = [
      await old.createAsync('ada', { ttl: 60 }),
      await old.createAsync('ada', { ttl: 70 }),
      await old.createAsync('ada'),
    ];
    const own = await now.createAsync('ada');
    const unknown = {
      createdAt: undefined,
      renewedAt: undefined,
      expiresAt: expect.any(Date),
      details: undefined,
    };
    expect(await now.list('ada')).toEqual([
      expect.objectContaining({ id: own.id }),
      { id: made[2].id, ...unknown },
      { id: made[1].id, ...unknown },
    ]);
    expect(await now.revokeById('ada', made[1].id)).toBe(true);
    await now.revokeAll('ada', { except: own.id });
    expect(await Promise.all([...made, own].map((token) => outcomeAsync(old, token)))).toEqual([
      'revoked',
      'revoked',
      'revoked',
      'valid',
    ]);
  });

  it('a session that it renews keeps its details', async () => {
    const { old, now, clock } = versions({ renew: {} });
    const token = await now.createAsync('ada', { ttl: 600, details: 'Phone' });
    const renewed = await old.renewAsync(token);
    clock.advance(1);
    await now.renewAsync(renewed);
    expect(await now.list('ada')).toMatchObject([{ details: 'Phone' }]);
    await now.revoke(token);
    expect(await client.keys('*')).toEqual([]);
  });

  it('all that it could do works under an ACL of its commands and keys', async () => {
    const commands = 'eval time zadd zscore zrem zremrangebyscore pttl pexpire unlink'.split(' ');
    await client.acl(
      'setuser',
      'app',
      'on',
      'nopass',
      '~mortal:*',
      ...commands.map((name) => `+${name}`),
    );
    const limited = client.duplicate({ username: 'app', password: 'any', enableReadyCheck: false });
    onTestFinished(() => limited.disconnect());
    const { tokens } = setUp({
      store: new RedisTokenStore(limited),
      subject: String,
      renew: {},
      scopes: { link: { singleUse: true } },
    });
    const made = await Promise.all(
      ['ada', 'ada', 'bo'].map((name) => tokens.createAsync(name, { ttl: 60 })),
    );
    await tokens.renewAsync(made[0]);
    await tokens.revoke(made[1]);
    await tokens.revokeAll('bo');
    await tokens.use('link').consume(await tokens.use('link').createAsync());
    expect(await Promise.all(made.map((token) => outcomeAsync(tokens, token)))).toEqual([
      'valid',
      'revoked',
      'revoked',
    ]);
  });

  it('every key expires by itself, and no note passes for a session', async () => {
    const { now } = versions({ refresh: { grace: 0 } });
    const pair = await now.refresh((await now.createPair('ada')).refreshToken);
    const [key] = await client.keys('*');
    const [id, ...notes] = await client.zrange(key, 0, -1);
    for (const note of notes) expect(await now.revokeById('ada', note)).toBe(false);
    await now.revokeAll('ada', { except: id });
    expect(Math.round((await client.ttl(key)) / 86_400)).toBe(30);
    expect((await now.refresh(pair.refreshToken)).expiresIn).toBe(3600);
  });
});
