// The rules over rows, on a table in memory whose calls can be counted and held back.
import { readFileSync } from 'node:fs';
import Database from 'libsql';
import { MortalStoreError } from 'nestjs-mortal-token/core';
import { RowTokenStore } from 'nestjs-mortal-token/rows';
import { checkTokenStore } from 'nestjs-mortal-token/testing';
import { expect, it, vi } from 'vitest';
import { importExample } from '../../support/real-app.js';

const key = { scope: 'login', subject: 'ada', id: 'one' };
const HOUR = 3_600_000;

function open() {
  const table = new Map();
  const clock = { now: Date.now() };
  const where = (is) => ({ rows: [...table.values()].filter(is), now: clock.now });
  const rows = {
    read: vi.fn(async (keys) => where((row) => keys.includes(row.key))),
    readOwner: vi.fn(async (owner) => where((row) => row.owner === owner)),
    insert: vi.fn(async (row) => Boolean(table.set(row.key, row))),
    replace: vi.fn(
      async (row) =>
        table.get(row.key)?.version === row.version - 1 &&
        Boolean(table.set(row.key, { ...table.get(row.key), ...row })),
    ),
    delete: vi.fn(async (keys) => keys.filter((each) => table.delete(each)).length),
  };
  return { table, clock, rows, store: new RowTokenStore(rows) };
}

it("the docs' own store keeps the rules", async () => {
  const db = new Database(':memory:');
  db.exec(
    'CREATE TABLE tokens (key TEXT PRIMARY KEY, owner TEXT, version INT, ends_at INT, data TEXT)',
  );
  const query = async (text, values = []) =>
    db.prepare(text.replace('now_ms()', Date.now())).all(values);
  const { store } = await importExample('docs/own-store.md', 'TokenRows', { query });
  await expect(checkTokenStore(store)).resolves.toBeUndefined();
});

it('writes the frozen row', async () => {
  const { key, session, now, lifetime, row } = JSON.parse(
    readFileSync('test/fixtures/rows-v1.json', 'utf8'),
  );
  const { store, clock, table } = open();
  clock.now = now;
  await store.addSession(key, lifetime, session);
  expect([...table.values()]).toEqual([row]);
});

it('keeps what a later release has put in a row', async () => {
  const { store, table } = open();
  await store.add(key, HOUR);
  const [row] = table.values();
  row.data = row.data.replace('{', '{"later":1,');
  await store.spend(key);
  expect(JSON.parse(table.get(row.key).data)).toMatchObject({ later: 1, spent: true });
});

it('writes nothing for a refresh within the grace, and still keeps the session for its lifetime', async () => {
  const { store, rows, clock } = open();
  const rotation = { generation: 0, grace: 30_000, lifetime: HOUR };
  await store.addSession(key, 1000, {});
  await store.rotate(key, rotation);
  const [{ endsAt }] = await store.listSessions('login', 'ada');
  expect(endsAt).toBe(clock.now + HOUR);
  clock.now += 29_000;
  expect([await store.rotate(key, rotation), rows.replace.mock.calls.length]).toEqual(['alive', 1]);
  clock.now += HOUR - 1;
  expect(await store.status(key)).toBe('alive');
  clock.now += 1001;
  expect(await store.status(key)).toBe('absent');
});

it('ends a stolen session although the thief refreshes between the read and the delete', async () => {
  const { store, rows } = open();
  const refresh = (generation) => store.rotate(key, { generation, grace: 0, lifetime: HOUR });
  await store.addSession(key, HOUR, {});
  await refresh(0);
  const remove = rows.delete.getMockImplementation();
  rows.delete.mockImplementationOnce(async (keys) => (await refresh(1), remove(keys)));
  expect([await refresh(0), await store.status(key)]).toEqual(['reused', 'absent']);
});

it('trims in one delete, and keeps the new login although the clock was set back', async () => {
  const { store, rows, clock } = open();
  for (let id = 0; id < 500; id++) await store.add({ ...key, id: String(id) }, HOUR);
  clock.now -= 5000;
  await store.addSession(key, HOUR, { limit: 2 });
  expect((await store.listSessions('login', 'ada')).map(({ id }) => id)).toEqual(['one', '499']);
  expect(rows.delete).toHaveBeenCalledOnce();
});

it('answers no lookup by a read that was sent before it began', async () => {
  const { store, rows } = open();
  await store.add(key, HOUR);
  let release;
  const read = rows.read.getMockImplementation();
  rows.read.mockImplementationOnce(
    async (keys) =>
      (await Promise.all([read(keys), new Promise((resolve) => (release = resolve))]))[0],
  );
  const early = store.status(key);
  await vi.waitUntil(() => release);
  await store.remove(key);
  const late = store.status(key);
  release();
  expect([await early, await late]).toEqual(['alive', 'absent']);
});

it('sends no write once a call has timed out', async () => {
  const { store, rows } = open();
  await store.add(key, HOUR);
  let release;
  const held = new Promise((resolve) => (release = resolve));
  const slow =
    (read) =>
    async (...args) => (await held, read(...args));
  const hasty = new RowTokenStore(
    { ...rows, read: slow(rows.read), readOwner: slow(rows.readOwner) },
    { timeout: '10ms' },
  );
  for (const call of [
    hasty.spend(key),
    hasty.removeAll('login', 'ada'),
    hasty.add({ ...key, id: 'two' }, HOUR),
  ].map((each) => each.catch(String))) {
    expect(await call).toContain('did not answer within 10 ms');
  }
  release();
  await new Promise(setImmediate);
  expect(await store.listSessions('login', 'ada')).toMatchObject([{ id: 'one' }]);
});

it.each([
  ['read', undefined],
  ['read', { rows: [] }],
  ['read', { rows: [{ data: '{}', version: 0, endsAt: 1 }], now: 1 }],
  ['read', { rows: [{ data: '{"spent":false}', version: '0', endsAt: 1 }], now: 1 }],
  ['replace', { rowCount: 0 }],
  ['delete', [[], 0]],
])('takes a %s that gives %j for a failure', async (method, reply) => {
  const { store, rows } = open();
  await store.add(key, HOUR);
  rows[method].mockResolvedValue(reply);
  await expect(method === 'delete' ? store.remove(key) : store.spend(key)).rejects.toThrow(
    MortalStoreError,
  );
});

it('names the methods that a table must have', () => {
  expect(() => new RowTokenStore({})).toThrow('"rows" must have the methods read, readOwner');
});
