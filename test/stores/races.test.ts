import { fork } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { outcomeAsync, secret, setUp } from '../support/tokens.js';

for (const [name, { isThere, start, connect, open }] of Object.entries(databases)) {
  describe.skipIf(!isThere)(`of 200 callers in two processes on ${name}`, () => {
    let server, connection, racers, store;
    beforeAll(async () => {
      server = await start();
      connection = await connect(server);
      const args = [secret, name, JSON.stringify(server)];
      racers = [1, 2].map(() => fork(new URL('racer.js', import.meta.url), args, { execArgv: [] }));
      await Promise.all(racers.map((racer) => once(racer, 'message')));
      store = await open(connection.client, { timeout: 20 });
    });
    afterAll(async () => {
      await Promise.all(racers.map((racer) => (racer.disconnect(), once(racer, 'exit'))));
      await connection.close();
      await server.stop();
    });

    function scopeWith(options) {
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

    it('all renew one token', async () => {
      const { tokens, race } = scopeWith({ renew: {} });
      const renewals = await race('renewAsync', (await tokens.createAsync('di', { ttl: 60 })).text);
      expect(renewals.filter((text) => !text.startsWith('mt1.'))).toEqual([]);
      expect((await tokens.list('di'))[0].expiresAt - Date.now()).toBeGreaterThan(3_500_000);
    });

    it("takes this process's own stall for no outage", async () => {
      const { tokens } = setUp({
        store: await open(connection.client, { timeout: '300ms' }),
        singleUse: true,
      });
      const links = [
        await tokens.createAsync(),
        await tokens.createAsync(),
        await tokens.createAsync(),
      ];
      const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 350);
      // At once, and again in each of the next turns: before a call is sent, and before it is read.
      const calls = Promise.all([
        tokens.consume(links[0]),
        tokens.verifyAsync(links[1]),
        tokens.createAsync(),
      ]);
      for (let turn = 0; turn < 4; turn++) {
        for (let step = 0; step < 20; step++) await undefined;
        block();
        await new Promise(setImmediate);
      }
      await calls;
      expect([await outcomeAsync(tokens, links[0]), await outcomeAsync(tokens, links[2])]).toEqual([
        'used',
        'valid',
      ]);
    });

    it('gives each of the lookups that share a statement its own answer', async () => {
      const { tokens } = scopeWith({ singleUse: true });
      const links = await Promise.all(
        Array.from({ length: 150 }, (_, at) => tokens.createAsync(`ed ${at % 7}`)),
      );
      await Promise.all([tokens.consume(links[3]), tokens.revoke(links[140])]);
      const outcomes = await Promise.all(
        [...links, links[3]].map((link) => outcomeAsync(tokens, link)),
      );
      expect(outcomes).toEqual(
        Array(151).fill('valid').with(3, 'used').with(140, 'revoked').with(150, 'used'),
      );
    });

    it('does not deadlock when logins, refreshes and logouts of a few subjects race', async () => {
      const { tokens } = scopeWith({ refresh: {}, maxPerSubject: 4 });
      async function churn(subject) {
        for (let index = 0; index < 15; index++) {
          const pair = await tokens.createPair(subject);
          await tokens
            .refresh(pair.refreshToken)
            .catch((error) => expect(error.reason).toBe('revoked'));
          const except = index % 2 ? { except: pair.accessToken.split('.')[2] } : {};
          if (index % 3 === 0) await tokens.revokeAll(subject, except);
        }
      }
      await Promise.all(Array.from({ length: 10 }, (_, at) => churn(`fay ${at % 2}`)));
      expect((await tokens.list('fay 0')).length).toBeLessThanOrEqual(4);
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
