import assert from 'node:assert/strict';
import { MemoryTokenStore, MortalTokens } from 'nestjs-mortal-token/core';
import {
  cycle,
  heapUsed,
  manyTexts,
  messageOf,
  newSecret,
  printTable,
  race,
  percent,
  summary,
} from './measure.js';
import { fill } from './sessions.js';

/** The store is full, so `create` also evicts, except into the place that a `revoke` has left. */
async function callsOn(name, store, count) {
  await fill(store, count, 1);
  const tokens = new MortalTokens({ secret: newSecret(), store, subject: ({ userId }) => userId });
  const message = messageOf(50);
  let userId = 0;
  const create = (ttl) => tokens.createAsync({ ...message, userId: userId++ }, { ttl });
  // These live longest, so that they are never the ones evicted.
  const nextText = cycle(await manyTexts(() => create(7200), 20_000));
  return {
    [`create ${name}`]: () => create(3600),
    [`verify ${name}`]: () => tokens.verifyAsync(nextText()),
    [`revoke ${name}`]: async () => tokens.revoke(await create(3600)),
  };
}

export async function benchMemoryStore() {
  const stores = [
    ['100,000', new MemoryTokenStore({ maxTokens: 100_000 }), 100_000],
    ['1,000,000', new MemoryTokenStore({ maxTokens: 1_000_000 }), 1_000_000],
  ];
  const calls = {};
  for (const store of stores) Object.assign(calls, await callsOn(...store));
  const times = await race(calls);
  for (const [, store, count] of stores) assert(store.size >= count - 1);
  printTable(
    'Microseconds for a call on a full memory store',
    ['Live tokens', 'createAsync', 'verifyAsync', 'createAsync and revoke'],
    stores.map(([name]) => [
      name,
      ...['create', 'verify', 'revoke'].map((kind) => summary(times[`${kind} ${name}`])),
    ]),
  );
}

/** On the memory store, where its cost shows most. */
export async function benchTrackUse() {
  const calls = {};
  for (const [name, trackUse] of [
    ['without', undefined],
    ['with', '1h'],
  ]) {
    const tokens = new MortalTokens({
      secret: newSecret(),
      subject: ({ userId }) => userId,
      trackUse,
    });
    const nextText = cycle(
      await manyTexts((userId) => tokens.createAsync({ ...messageOf(50), userId })),
    );
    calls[name] = () => tokens.verifyAsync(nextText());
    await calls[name]();
    assert.equal((await tokens.list(0))[0].usedAt instanceof Date, Boolean(trackUse));
  }
  const times = await race(calls, 61);
  printTable(
    'Microseconds for a revocable verify',
    ['Without trackUse', 'With it', 'Rate kept'],
    [[summary(times.without), summary(times.with), percent(times.without, times.with)]],
  );
}

export function benchHeap() {
  const tokens = new MortalTokens({ secret: newSecret() });
  const message = messageOf(50);
  const megabytesAfter = (count) => {
    for (let index = 0; index < count; index++) tokens.verify(tokens.create(message).toString());
    return (heapUsed() / 1e6).toFixed(2);
  };
  printTable(
    'Heap in MB, after verifying this many distinct tokens',
    ['10,000', '500,000', '1,000,000'],
    [[10_000, 490_000, 500_000].map(megabytesAfter)],
  );
}
