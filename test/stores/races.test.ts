import { fork } from 'node:child_process';
import { once } from 'node:events';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { postgresClients, startPostgres } from '../support/postgres.js';
import { initdb, redisServer } from '../support/programs.js';
import { redisClients, startRedis } from '../support/redis.js';
import { outcomeAsync, secret, setUp } from '../support/tokens.js';

const servers = [
  ['Redis', redisServer, startRedis, redisClients.ioredis, RedisTokenStore],
  ['PostgreSQL', initdb, startPostgres, postgresClients.pg, PostgresTokenStore],
];

for (const [name, isThere, start, connect, Store] of servers) {
  describe.skipIf(!isThere)(`of 200 callers in two processes on ${name}`, () => {
    let server, connection, racers;
    beforeAll(async () => {
      server = await start();
      connection = await connect(server);
      const args = [secret, server.port ?? server.folder];
      racers = [1, 2].map(() => fork(new URL('racer.js', import.meta.url), args, { execArgv: [] }));
      await Promise.all(racers.map((racer) => once(racer, 'message')));
    });
    afterAll(async () => {
      await Promise.all(racers.map((racer) => (racer.disconnect(), once(racer, 'exit'))));
      await connection.close();
      await server.stop();
    });

    function scopeWith(options) {
      const store = new Store(connection.client, { timeout: 20 });
      const { tokens } = setUp({ store, subject: String, clock: Date.now, ...options });
      async function race(call, argument) {
        const answers = racers.map(
          (racer) => (racer.send({ options, call, argument }), once(racer, 'message')),
        );
        return (await Promise.all(answers)).flatMap(([results]) => results);
      }
      return { tokens, race };
    }
    const pairsOf = (results) => results.filter((result) => result.refreshToken);

    it('one gets a link', async () => {
      const { tokens, race } = scopeWith({ singleUse: true });
      const { text } = await tokens.createAsync('ada');
      expect((await race('consume', text)).toSorted()).toEqual([text, ...Array(199).fill('used')]);
    });

    it("all refresh one token within the grace, and anyone's new token goes on", async () => {
      const { tokens, race } = scopeWith({ refresh: {} });
      const pairs = pairsOf(await race('refresh', (await tokens.createPair('ada')).refreshToken));
      expect(pairs).toHaveLength(200);
      const next = await Promise.all(pairs.map(({ refreshToken }) => tokens.refresh(refreshToken)));
      expect(
        await outcomeAsync(tokens, (await tokens.refresh(next[137].refreshToken)).accessToken),
      ).toBe('valid');
    });

    it('one refreshes without a grace', async () => {
      const { tokens, race } = scopeWith({ refresh: { grace: 0 } });
      const results = await race('refresh', (await tokens.createPair('ada')).refreshToken);
      expect(results.filter((result) => result === 'used')).toHaveLength(1);
      expect(results.filter((result) => result === 'revoked')).toHaveLength(198);
      expect(pairsOf(results)).toHaveLength(1);
    });

    it('none outlasts a racing logout', async () => {
      const { tokens, race } = scopeWith({ refresh: {} });
      for (const delay of [0, 5, 20]) {
        const pair = await tokens.createPair('bo');
        const racing = race('refresh', pair.refreshToken);
        await once(AbortSignal.timeout(delay), 'abort');
        await tokens.revoke(pair.accessToken);
        const results = await racing;
        expect(results.filter((result) => result !== 'revoked')).toEqual(pairsOf(results));
        const texts = [pair, ...pairsOf(results)].map(({ accessToken }) => accessToken);
        expect(new Set(await Promise.all(texts.map((text) => outcomeAsync(tokens, text))))).toEqual(
          new Set(['revoked']),
        );
      }
    });

    it('exactly the limit stay logged in', async () => {
      const { tokens, race } = scopeWith({ maxPerSubject: 3 });
      const outcomes = await Promise.all(
        (await race('createAsync', 'cy')).map((text) => outcomeAsync(tokens, text)),
      );
      expect(outcomes.toSorted()).toEqual([
        ...Array(197).fill('revoked'),
        'valid',
        'valid',
        'valid',
      ]);
    });
  });
}
