// Whether a call costs more for a subject with many sessions, and what a session takes up.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { MemoryTokenStore, MortalTokens } from 'nestjs-mortal-token/core';
import { heapUsed, messageOf, newSecret, printTable, race, summary, times } from './measure.js';
import { withDatabase } from './servers.js';

/** Adds sessions, `perSubject` for each subject; 0 means no subjects. */
export async function fill(store, count, perSubject, hasDetails) {
  let subject;
  for (let done = 0; done < count; done += 100) {
    const batch = Array.from({ length: 100 }, (_, index) => {
      if (perSubject && index % perSubject === 0) subject = randomUUID();
      const key = { scope: 'default', subject, id: randomBytes(12).toString('base64url') };
      if (!hasDetails) return store.add(key, 3_600_000);
      return store.addSession(key, 3_600_000, {
        details: JSON.stringify({ device: 'Firefox on Windows' }),
      });
    });
    await Promise.all(batch);
  }
}

async function costByCount(store) {
  const tokens = new MortalTokens({
    secret: newSecret(),
    store,
    subject: ({ userId }) => userId,
    refresh: {},
  });
  const calls = {};
  for (const userId of [10, 10_000]) {
    const all = [];
    const logIn = () => tokens.createPair({ ...messageOf(50), userId });
    while (all.length < userId) all.push(...(await Promise.all(Array.from({ length: 10 }, logIn))));
    assert.equal((await tokens.list(userId)).length, userId);
    // Ten are in use either way, from all over the list.
    const pairs = all.filter((_, index) => index % (userId / 10) === 0);
    calls[`verify ${userId}`] = () => (
      pairs.push(pairs.shift()),
      tokens.verifyAsync(pairs[0].accessToken)
    );
    calls[`refresh ${userId}`] = async () =>
      pairs.push(await tokens.refresh(pairs.shift().refreshToken));
  }
  const taken = await race(calls);
  return ['verify', 'refresh'].flatMap((kind) => [
    summary(taken[`${kind} 10`], 1),
    times(taken[`${kind} 10000`], taken[`${kind} 10`]),
  ]);
}

/** `open` gives an empty store, and a function that tells its bytes. */
async function bytesEach(open) {
  const count = 10_000;
  const cells = [];
  for (const [perSubject, hasDetails] of [[0], [1], [5], [5, true]]) {
    const [store, used] = await open();
    const before = await used();
    await fill(store, count, perSubject, hasDetails);
    cells.push(Math.round(((await used()) - before) / count));
  }
  return cells;
}

const SIZES = {
  Redis: async (client) => /used_memory:(\d+)/.exec(await client.info('memory'))[1],
  PostgreSQL: async (pool, table) =>
    (await pool.query(`SELECT pg_total_relation_size('${table}') AS size`)).rows[0].size,
  SQLite: (db) =>
    db
      .prepare('SELECT page_count * page_size AS size FROM pragma_page_count, pragma_page_size')
      .get().size,
  async MySQL(pool, table) {
    await pool.query(`ANALYZE TABLE ${table}`);
    const text =
      'SELECT clustered_index_size + sum_of_other_index_sizes AS pages FROM mysql.innodb_table_stats WHERE table_name = ?';
    return (await pool.query(text, [table]))[0][0].pages * 16_384;
  },
  async MongoDB(db, table) {
    await db.admin().command({ fsync: 1 });
    const { size, totalIndexSize } = await db.command({ collStats: table });
    return size + totalIndexSize;
  },
};

export async function benchSessions() {
  const [costs, sizes] = [[], []];
  async function measure(name, open) {
    sizes.push([name, ...(await bytesEach(open))]);
    costs.push([name, ...(await costByCount((await open())[0]))]);
  }

  const kept = [];
  await measure('Memory', () => [kept[kept.push(new MemoryTokenStore()) - 1], heapUsed]);
  for (const [name, sizeOf] of Object.entries(SIZES)) {
    await withDatabase(name, ({ client, open }) => {
      let count = 0;
      return measure(name, async () => {
        const table = `tokens_${count++}`;
        return [await open(client, { name: table, timeout: 30 }), () => sizeOf(client, table)];
      });
    });
  }

  printTable(
    'Microseconds for a call, one at a time, for a subject with 10 sessions',
    ['Store', 'verifyAsync', 'with 10,000', 'refresh', 'with 10,000'],
    costs,
  );
  printTable(
    'Bytes for each session',
    ['Store', 'No subject', '1 a subject', '5 a subject', 'The same with details'],
    sizes,
  );
}
