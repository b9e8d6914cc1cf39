import { Cluster } from 'ioredis';
import { MemoryTokenStore } from 'nestjs-mortal-token/core';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { createCluster } from 'redis';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { redisServer } from '../../support/programs.js';
import { host, redisClients, startCluster, startRedis } from '../../support/redis.js';
import { outcomeAsync, setUp } from '../../support/tokens.js';

let server;
let nodes = [];
const closers = [];

beforeAll(async () => {
  if (redisServer) [server, nodes] = await Promise.all([startRedis(), startCluster()]);
});
afterAll(async () => {
  for (const close of closers) close();
  await Promise.all([server, ...nodes].map((each) => each?.stop()));
});

function onRedis({ client, close }) {
  closers.push(close);
  return new RedisTokenStore(client);
}

const stores = {
  memory: () => new MemoryTokenStore(),
  ioredis: async () => onRedis(await redisClients.ioredis(server)),
  'node-redis': async () => onRedis(await redisClients['node-redis'](server)),
  'a cluster through ioredis'() {
    const client = new Cluster([{ host, port: nodes[0].port }]);
    return onRedis({ client, close: () => client.disconnect() });
  },
  async 'a cluster through node-redis'() {
    const client = createCluster({ rootNodes: [{ url: nodes[0].url }] });
    await client.connect();
    return onRedis({ client, close: () => client.destroy() });
  },
};

for (const [name, openStore] of Object.entries(stores)) {
  describe.skipIf(name !== 'memory' && !redisServer)(name, () => {
    let store, logins, links, clock;
    beforeAll(async () => {
      store = await openStore();
      ({ tokens: logins, clock } = setUp({
        store,
        subject: String,
        renew: {},
        scopes: { link: { singleUse: true }, other: { subject: String } },
      }));
      links = logins.use('link');
    });
    const outcomes = (tokens) =>
      Promise.all(tokens.map((token) => outcomeAsync(logins.use(token.scope), token)));

    it('revokes one token and no other, as often as asked', async () => {
      const tokens = [await logins.createAsync('ada'), await logins.createAsync('ada')];
      await logins.revoke(tokens[0]);
      await logins.revoke(String(tokens[0]));
      await logins.revoke(await logins.createAsync('ada', { ttl: -1 }));
      expect(await outcomes(tokens)).toEqual(['revoked', 'valid']);
    });

    it('revokes all of a subject in one scope, and spares a login in the same millisecond', async () => {
      const before = await Promise.all([
        logins.createAsync('bo'),
        logins.createAsync('bo'),
        logins.use('other').createAsync('bo'),
      ]);
      await logins.revokeAll('bo');
      await logins.revokeAll('nobody');
      expect(await outcomes([...before, await logins.createAsync('bo')])).toEqual([
        'revoked',
        'revoked',
        'valid',
        'valid',
      ]);
    });

    it('lets no subject touch another', async () => {
      const subjects = [
        'a*',
        'a',
        'ab',
        'a:b',
        '{x}',
        'x',
        '{x}y',
        'a b\r\n',
        '__proto__',
        '\ud800',
        '\ud801',
        'undefined',
      ];
      const tokens = await Promise.all(subjects.map((subject) => logins.createAsync(subject)));
      for (const [index, subject] of subjects.entries()) {
        await logins.revokeAll(subject);
        expect(await outcomes(tokens)).toEqual(
          subjects.map((_, other) => (other <= index ? 'revoked' : 'valid')),
        );
      }
    });

    it('gives a single-use token to one of many racing callers', async () => {
      const token = await links.createAsync();
      expect(await outcomes([token, token])).toEqual(['valid', 'valid']);
      const results = await Promise.all(
        Array.from({ length: 50 }, () =>
          links.consume(token).then(
            () => 'won',
            ({ reason }) => reason,
          ),
        ),
      );
      expect(results.toSorted()).toEqual([...Array(49).fill('used'), 'won']);
      expect(await outcomes([token])).toEqual(['used']);
    });

    it('tells a revoked link from a used one', async () => {
      const token = await links.createAsync();
      await links.revoke(token);
      await expect(links.consume(token)).rejects.toMatchObject({ reason: 'revoked' });
      expect(await outcomes([token])).toEqual(['revoked']);
    });

    it('never lets a renewal bring back a token that is being revoked', async () => {
      const tokens = await Promise.all(Array.from({ length: 20 }, () => logins.createAsync('cy')));
      clock.advance(60);
      const renewals = await Promise.all(
        tokens.map(
          async (token) =>
            (
              await Promise.all([logins.renewAsync(token).catch(() => token), logins.revoke(token)])
            )[0],
        ),
      );
      expect(new Set(await outcomes([...tokens, ...renewals]))).toEqual(new Set(['revoked']));
    });

    it('drops a record after its lifetime, which extend lengthens and never shortens', async () => {
      const [brief, longer, kept, spent] = ['1', '2', '3', '4'].map((id) => ({
        scope: name,
        subject: 's',
        id,
      }));
      await Promise.all([
        store.add(longer, 800),
        store.add(spent, 800),
        store.add(kept, 60_000),
        store.add(brief, 800),
      ]);
      expect(
        await Promise.all([
          store.extend(longer, 60_000),
          store.extend(kept, 1),
          store.spend(spent),
          store.extend(spent, 60_000),
        ]),
      ).toEqual(['alive', 'alive', 'alive', 'spent']);
      await expect.poll(() => store.status(brief)).toBe('absent');
      expect(await store.extend(brief, 60_000)).toBe('absent');
      expect(
        await Promise.all([brief, longer, kept, spent].map((key) => store.status(key))),
      ).toEqual(['absent', 'alive', 'alive', 'absent']);
    });
  });
}
