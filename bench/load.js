// What one store can serve, with many calls in flight, against its barest command.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { MortalTokens } from 'nestjs-mortal-token/core';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import {
  column,
  cycle,
  interleave,
  manyTexts,
  messageOf,
  newSecret,
  percent,
  printTable,
  summary,
  times,
} from './measure.js';
import { withPostgres, withRedis } from './servers.js';

const BURST_MS = 150;
const ROUNDS = 31;

/** Calls per second, and the server's microseconds for each. */
async function burst({ call, inFlight = 32 }, serverCpu) {
  const cpuBefore = await serverCpu();
  const start = performance.now();
  let count = 0;
  async function drive() {
    for (; performance.now() - start < BURST_MS; count++) await call();
  }
  await Promise.all(Array.from({ length: inFlight }, drive));
  const rate = (count * 1000) / (performance.now() - start);
  return { rate, cpu: ((await serverCpu()) - cpuBefore) / count };
}

/** The first contestant is the base. */
async function report(title, contestants, serverCpu) {
  const samples = await interleave(contestants, (each) => burst(each, serverCpu), ROUNDS);
  const [base] = Object.values(samples);
  printTable(
    title,
    ['Call', 'Calls a second', 'of bare', "The store's CPU µs", 'to bare'],
    Object.entries(samples).map(([name, own]) => {
      const [rates, cpu] = [column(own, 'rate'), column(own, 'cpu')];
      return [
        name,
        summary(rates, 0),
        percent(rates, column(base, 'rate')),
        summary(cpu, 1),
        times(cpu, column(base, 'cpu')),
      ];
    }),
  );
}

async function callsOn(store) {
  const tokens = new MortalTokens({
    secret: newSecret(),
    store,
    subject: ({ userId }) => userId,
    refresh: { grace: '10m' },
  });
  const message = messageOf(50);
  const pairs = [];
  const texts = await manyTexts(async (userId) => {
    pairs.push(await tokens.createPair({ ...message, userId }));
    return pairs.at(-1).accessToken;
  });
  const nextText = cycle(texts);
  // Only the store knows of this.
  const revoked = await tokens.createPair(message);
  await tokens.revoke(revoked.accessToken);
  assert.equal((await tokens.recoverAsync(revoked.accessToken)).reason, 'revoked');
  return {
    verify: () => tokens.verifyAsync(nextText()),
    refresh: async () => pairs.push(await tokens.refresh(pairs.shift().refreshToken)),
  };
}

export const benchRedis = () =>
  withRedis(async (client) => {
    const { verify, refresh } = await callsOn(new RedisTokenStore(client));
    const keys = await manyTexts(
      async (index) => (await client.set(`bare:${index}`, 1), `bare:${index}`),
    );
    const nextKey = cycle(keys);
    assert.equal(await client.get(nextKey()), '1');
    async function serverCpu() {
      const [system, user] = (await client.info('cpu')).match(/(?<=used_cpu_(sys|user):)[\d.]+/g);
      return (Number(system) + Number(user)) * 1e6;
    }
    await report(
      'Redis, with 32 calls in flight',
      {
        'a bare GET': { call: () => client.get(nextKey()) },
        verifyAsync: { call: verify },
        'verifyAsync, 1 in flight': { call: verify, inFlight: 1 },
        refresh: { call: refresh },
      },
      serverCpu,
    );
  });

async function filledTable(pool, table, rows) {
  const store = new PostgresTokenStore(pool, { table, timeout: 30 });
  await store.createTable();
  await pool.query(`
    INSERT INTO ${table} (owner, id, created_at, renewed_at, ends_at)
    SELECT 's:' || left(encode(sha256(n::text::bytea), 'base64'), 43), left(md5(n::text), 16), now(), now(), now() + '1 day'
    FROM generate_series(1, ${rows}) AS n`);
  const calls = await callsOn(store);
  await pool.query(`VACUUM ANALYZE ${table}`);
  assert((await pool.query(`SELECT count(*) FROM ${table}`)).rows[0].count >= rows);
  return calls;
}

export const benchPostgres = () =>
  withPostgres(async (pool) => {
    const [small, large] = [
      await filledTable(pool, 'small', 1e5),
      await filledTable(pool, 'large', 1e6),
    ];
    await pool.query('CHECKPOINT');
    assert.equal(pool.options.max, 10);
    async function bareOn(table) {
      const { rows } = await pool.query(
        `SELECT owner, id FROM ${table} ORDER BY ordinal DESC LIMIT 900`,
      );
      const nextKey = cycle(rows.map(({ owner, id }) => [owner, id]));
      const select = () =>
        pool.query(`SELECT ends_at FROM ${table} WHERE owner = $1 AND id = $2`, nextKey());
      assert.equal((await select()).rowCount, 1);
      return select;
    }

    // Of each connection's process, as Linux tells it.
    async function serverCpu() {
      const { rows } = await pool.query(
        "SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend'",
      );
      if (process.platform !== 'linux') return NaN;
      return rows.reduce(
        (sum, { pid }) => sum + parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8')) / 1000,
        0,
      );
    }
    await report(
      'PostgreSQL, with 32 calls in flight on a pool of 10',
      {
        'a bare SELECT, 100,000 rows': { call: await bareOn('small') },
        'a bare SELECT, 1,000,000 rows': { call: await bareOn('large') },
        'verifyAsync, 100,000 rows': { call: small.verify },
        'verifyAsync, 1,000,000 rows': { call: large.verify },
        'verifyAsync, 1 in flight': { call: small.verify, inFlight: 1 },
        'refresh, 100,000 rows': { call: small.refresh },
      },
      serverCpu,
    );
  });
