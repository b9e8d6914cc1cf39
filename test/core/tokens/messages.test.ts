import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { MortalTokenConfigError } from 'nestjs-mortal-token/core';
import * as valibot from 'valibot';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { forge, outcome, outcomeAsync, setUp } from '../../support/tokens.js';

describe('a message', () => {
  const { tokens } = setUp({
    maxLength: 1_000_000,
    scopes: { hidden: { encrypt: true, maxLength: 1_000_000 } },
  });
  const roundTrip = (message, scope = tokens) =>
    scope.verify(String(scope.create(message))).message;

  it.each(['default', 'hidden'])('comes back equal, whatever JSON value it is (%s)', (name) => {
    fc.assert(
      fc.property(fc.jsonValue({ stringUnit: 'binary' }), (message) => {
        // Through JSON once, which has no -0.
        expect(roundTrip(message, tokens.use(name))).toEqual(JSON.parse(JSON.stringify(message)));
      }),
    );
  });

  it.each([undefined, null, '', 0, false, '\ud800', '€'.repeat(40_000)])(
    'keeps edge value %#',
    (message) => {
      expect([roundTrip(message), roundTrip(message, tokens.use('hidden'))]).toEqual([
        message,
        message,
      ]);
    },
  );

  it('honours toJSON, drops undefined properties and takes class instances', () => {
    class Login {
      at = new Date(0);
      unset = undefined;
    }
    expect(roundTrip(new Login())).toStrictEqual({ at: '1970-01-01T00:00:00.000Z' });
  });

  it('keeps __proto__ as data', () => {
    const message = roundTrip(JSON.parse('{"__proto__":{"admin":true}}'));
    expect([Object.keys(message), message.admin]).toEqual([['__proto__'], undefined]);
  });

  const cycle = {};
  cycle.self = cycle;
  it.each(
    [
      new Map(),
      new Set(),
      NaN,
      Infinity,
      1n,
      () => {},
      Symbol(),
      /x/,
      new Date(NaN),
      new Error(),
      Promise.resolve(),
      new Uint8Array(1),
      [undefined],
      cycle,
      { toJSON: () => NaN },
    ].map((value) => [value]),
  )('is refused if JSON would lose it (%#)', (value) => {
    expect(() => tokens.create(value)).toThrow(MortalTokenConfigError);
    expect(() => tokens.create({ list: [value] })).toThrow(/"message\.list\.0.*JSON cannot hold/);
  });

  it('is refused if its token would be over maxLength, and fits up to it', () => {
    const { length } = String(tokens.create('hi'));
    const exact = setUp({ maxLength: length }).tokens;
    expect(exact.isValid(exact.create('hi'))).toBe(true);
    expect(() => exact.create('hi there')).toThrow(/"maxLength" is \d+ and this token has/);
  });
});

describe.each([
  ['Zod', z.object({ userId: z.number() })],
  ['Valibot', valibot.object({ userId: valibot.number() })],
])('a %s schema', (_, schema) => {
  const { tokens } = setUp({ schema });

  it('refuses a message at create, saying where and not what', () => {
    expect(() => tokens.create({ userId: 'private' })).toThrow(
      /"schema" refuses the message given to create, at message\.userId\.$/,
    );
  });

  it('refuses a message at verify', () => {
    expect(outcome(tokens.recover(setUp().tokens.create({ userId: 'x' })))).toBe('invalid-message');
  });

  it('keeps what it strips out of the token', () => {
    const token = tokens.create({ userId: 1, passwordHash: 'private' });
    expect(setUp().tokens.verify(token).message).toEqual({ userId: 1 });
  });
});

describe('a schema', () => {
  it('transforms the message once, for maker and verifier alike', () => {
    const schema = z.object({
      count: z.number().transform((count) => count + 1),
      at: z.coerce.date(),
    });
    const { tokens } = setUp({ schema });
    const token = tokens.create({ count: 1, at: new Date(5) });
    expect([token.message, tokens.verify(token).message]).toEqual(
      Array(2).fill({ count: 2, at: new Date(5) }),
    );
  });

  it('may give what JSON cannot hold', () => {
    const { tokens } = setUp({ schema: z.object({ id: z.string().transform(BigInt) }) });
    expect(tokens.verify(tokens.create({ id: '7' })).message).toEqual({ id: 7n });
  });

  it('may be async, and then names the async call to sync callers', async () => {
    const { tokens } = setUp({ schema: z.string().refine(async (text) => text === 'ok') });
    const token = await tokens.createAsync('ok');
    expect(await outcomeAsync(tokens, token)).toBe('valid');
    expect(await outcomeAsync(tokens, setUp().tokens.create('bad'))).toBe('invalid-message');
    expect(() => tokens.isValid(token)).toThrow('Use "await recoverAsync()"');
    expect(() => tokens.create('bad')).toThrow('Use "await createAsync()"');
  });

  it("is awaited even if its promise is another library's, and never taken for a pass", async () => {
    const validate = () => runInNewContext('Promise.resolve({ issues: [{}] })');
    const { tokens } = setUp({ schema: { '~standard': { validate } } });
    expect(await outcomeAsync(tokens, setUp().tokens.create(1))).toBe('invalid-message');
    expect(() => tokens.isValid(setUp().tokens.create(1))).toThrow('is async');
    await expect(tokens.createAsync(1)).rejects.toThrow('at message.');
  });

  it.each([false, true, 'bad', {}, undefined])(
    'that answers %j lets nothing pass',
    async (answer) => {
      for (const validate of [() => answer, async () => answer]) {
        const { tokens } = setUp({ schema: { '~standard': { validate } } });
        expect(await outcomeAsync(tokens, setUp().tokens.create(1))).toBe('invalid-message');
        await expect(tokens.createAsync(1)).rejects.toThrow(MortalTokenConfigError);
      }
    },
  );

  it('sees no forged or expired message', () => {
    const validate = vi.fn();
    const { tokens } = setUp({ schema: { '~standard': { validate } } });
    const plain = setUp().tokens;
    tokens.recover(forge(plain.create(1)));
    tokens.recover(plain.create(1, { ttl: 0 }));
    expect(validate).not.toHaveBeenCalled();
  });
});

describe('what a schema strips stays out of the token', () => {
  class Account {
    #role;
    #extra;
    constructor({ role, extra }) {
      [this.#role, this.#extra] = [role, extra];
    }
    facts() {
      return [this.#role, this.#extra];
    }
  }
  const byHand = (transform) => ({
    '~standard': { validate: (value) => ({ value: transform(value) }) },
  });
  const big = z.object({ n: z.coerce.bigint() });
  const signed = (token) => setUp().tokens.verify(token).message;

  it.each([
    ['a BigInt', big],
    [
      'a BigInt of Valibot',
      valibot.object({ n: valibot.pipe(valibot.number(), valibot.transform(BigInt)) }),
    ],
    ['a change that cannot be made twice', z.object({ n: z.number().transform((n) => n + 1) })],
    ['a renamed property', z.object({ n: z.number() }).transform(({ n }) => ({ count: n }))],
    ['a Map', z.object({ n: z.number() }).transform(({ n }) => new Map([[n, n]]))],
    ['a bare number', z.object({ n: z.number() }).transform(({ n }) => n)],
    ['a random value', big.transform((message) => ({ ...message, nonce: Math.random() }))],
    ['a promise', big.refine(async () => true)],
    ['a copy of all', byHand((value) => ({ n: BigInt({ ...value }.n) }))],
    ['a clone of all', byHand((value) => ({ n: BigInt(structuredClone(value).n) }))],
  ])('beside %s', async (_, schema) => {
    const token = await setUp({ schema }).tokens.createAsync({ n: 7, passwordHash: 'private' });
    expect(signed(token)).toEqual({ n: 7 });
  });

  it('at any depth, and nothing else goes with it', () => {
    const schema = z.object({
      users: z.array(big),
      free: z.any(),
      at: z.any().transform(Math.random),
    });
    const free = { deep: { list: [{ kept: 1 }] } };
    const users = [{ n: 1, passwordHash: 'private' }, { n: 2 }];
    const token = setUp({ schema }).tokens.create({ users, free, at: 0 });
    expect(signed(token)).toEqual({ users: [{ n: 1 }, { n: 2 }], free, at: 0 });
  });

  it('but not what its output keeps in private fields', () => {
    const shape = z.object({ role: z.string().optional(), extra: z.any().optional() });
    const { tokens } = setUp({ schema: shape.transform((given) => new Account(given)) });
    const token = tokens.create({ role: 'guest', extra: { a: 1 }, passwordHash: 'private' });
    expect(signed(token)).toEqual({ role: 'guest', extra: { a: 1 } });
    expect(tokens.verify(token).message.facts()).toEqual(['guest', { a: 1 }]);
  });

  it('but not what the output depends on', () => {
    const { tokens } = setUp({ schema: byHand((value) => value.n * Object.keys(value).length) });
    expect(tokens.verify(tokens.create({ n: 2, other: 0 })).message).toBe(4);
  });
});
