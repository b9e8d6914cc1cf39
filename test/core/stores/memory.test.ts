import fc from 'fast-check';
import { MemoryTokenStore } from 'nestjs-mortal-token/core';
import { expect, it, vi } from 'vitest';
import { fakeClock } from '../../support/tokens.js';

const key = (subject, id, scope = 'login') => ({ scope, subject, id: `${subject}/${id}` });
const statuses = (store, keys) => Promise.all(keys.map((each) => store.status(each)));

async function addAll(store, keys, lifetime = 60_000) {
  for (const each of keys) await store.add(each, lifetime);
  return keys;
}
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

it.each(['flooder', undefined])('lets %s push out only its own oldest tokens', async (flooder) => {
  const store = new MemoryTokenStore({ maxTokens: 50 });
  const early = await addAll(
    store,
    many(20, (index) => key(`user${index % 10}`, index)),
  );
  const flood = await addAll(
    store,
    many(1000, (index) => key(flooder, index)),
  );
  const late = await addAll(
    store,
    many(10, (index) => key(`user${index}`, 'second device')),
  );
  expect(store.size).toBe(50);
  expect(new Set(await statuses(store, [...early, ...late, ...flood.slice(-20)]))).toEqual(
    new Set(['alive']),
  );
  expect(await store.status(flood.at(-21))).toBe('absent');
});

it('costs a full store of single logins one place for a newcomer who floods it: the one that expires first', async () => {
  const store = new MemoryTokenStore({ maxTokens: 5 });
  const others = many(5, (index) => key(`user${index}`, 0));
  for (const [index, each] of others.entries()) {
    await store.add(each, index === 2 ? 10_000 : 60_000);
  }
  await addAll(
    store,
    many(100, (index) => key('flooder', index)),
  );
  expect(await statuses(store, others)).toEqual(['alive', 'alive', 'absent', 'alive', 'alive']);
});

it('drops expired entries before live ones, with no timer', async () => {
  const timers = [vi.spyOn(globalThis, 'setTimeout'), vi.spyOn(globalThis, 'setInterval')];
  const clock = fakeClock();
  const store = new MemoryTokenStore({ maxTokens: 100, clock });
  const lasting = await addAll(
    store,
    many(10, (index) => key('ada', index)),
  );
  await addAll(
    store,
    many(90, (index) => key(`user${index}`, 0)),
    1000,
  );
  clock.advance(1);
  await addAll(
    store,
    many(25, (index) => key('bo', index)),
  );
  expect(store.size).toBe(35);
  expect(new Set(await statuses(store, lasting))).toEqual(new Set(['alive']));
  for (const timer of timers) expect(timer).not.toHaveBeenCalled();
});

it('answers as a plain map would, whatever the order of calls', async () => {
  const step = fc.record({
    call: fc.constantFrom('add', 'add', 'status', 'spend', 'extend', 'remove', 'removeAll', 'wait'),
    target: fc
      .tuple(fc.constantFrom('a', 'b', 'c', undefined), fc.nat(4), fc.constantFrom('x', 'y'))
      .map((parts) => key(...parts)),
    time: fc.integer({ min: 1, max: 50 }).map((seconds) => seconds * 1000),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 80, size: 'max' }), async (steps) => {
      const clock = fakeClock(0);
      const store = new MemoryTokenStore({ clock });
      const model = new Map();
      for (const { call, target, time } of steps) {
        const name = `${target.scope} ${target.id}`;
        const record = model.get(name)?.until > clock.now ? model.get(name) : { status: 'absent' };
        if (call === 'wait') {
          clock.now += time;
        } else if (call === 'removeAll') {
          await store.removeAll(target.scope, 'a');
          for (const each of model.keys()) {
            if (each.startsWith(`${target.scope} a/`)) model.delete(each);
          }
        } else {
          expect(await store[call](target, time)).toBe(
            call === 'add' || call === 'remove' ? undefined : record.status,
          );
          if (call === 'add') model.set(name, { status: 'alive', until: clock.now + time });
          if (call === 'remove') model.delete(name);
          if (call === 'spend') record.status = 'spent';
          if (call === 'extend' && record.status === 'alive') {
            record.until = Math.max(record.until, clock.now + time);
          }
        }
      }
      await statuses(
        store,
        many(10, () => key('nobody', 0)),
      );
      expect(store.size).toBe([...model.values()].filter(({ until }) => until > clock.now).length);
    }),
  );
});

it.each([0, NaN, Infinity, '5'])('refuses a bound of %j', (maxTokens) => {
  expect(() => new MemoryTokenStore({ maxTokens })).toThrow('"maxTokens" must be');
});

it('finds no token under another subject, or at the instant that its record ends', async () => {
  const clock = fakeClock();
  const store = new MemoryTokenStore({ clock });
  // More than one call sweeps, and due earlier.
  await addAll(
    store,
    many(50, (index) => key('bo', index)),
    1,
  );
  const [token] = await addAll(store, [key('ada', 1)], 1000);
  expect(await store.status({ ...token, subject: 'bo' })).toBe('absent');
  clock.advance(1);
  expect(await store.status(token)).toBe('absent');
  expect(store.size).toBeGreaterThan(30);
});

it('judges who has the most by the tokens that are left', async () => {
  const store = new MemoryTokenStore({ maxTokens: 8 });
  const [once, gone] = [
    await addAll(
      store,
      many(6, (index) => key('once', index)),
    ),
    await addAll(store, [key('gone', 0)]),
  ];
  for (const each of [once[2], ...once.slice(3), ...gone]) await store.remove(each);
  const now = await addAll(
    store,
    many(6, (index) => key('now', index)),
  );
  await addAll(store, [key('new', 0), key('newer', 0)]);
  expect(await statuses(store, [once[0], once[1], ...now.slice(0, 3)])).toEqual([
    'alive',
    'alive',
    'absent',
    'absent',
    'alive',
  ]);
});

it('makes a subject that would become the largest give up its own token', async () => {
  const store = new MemoryTokenStore({ maxTokens: 3 });
  const tokens = await addAll(store, [key('two', 0), key('two', 1), key('one', 0), key('one', 1)]);
  expect(await statuses(store, tokens)).toEqual(['alive', 'alive', 'absent', 'alive']);
});
