import { hash } from 'node:crypto';
import fc from 'fast-check';
import { ezToken } from 'nestjs-mortal-token/compat';
import { MortalTokenConfigError } from 'nestjs-mortal-token/core';
import { expect, it } from 'vitest';
import { outcome, secret, setUp, START } from '../support/tokens.js';

const { tokens } = setUp({ format: ezToken() });
const signed = (payload) =>
  `${payload}&ts=${START / 1000}&${hash('sha1', `${payload}&ts=${START / 1000}&${secret}`)}`;

it.each([
  ['Zoë & co=1+1', 'Zo%C3%AB%20%26%20co%3D1%2B1', 'Zoë & co=1+1'],
  [['a b', 2, null, true], 'a%20b&2&&true', ['a b', '2', '', 'true']],
  [['one'], 'one', 'one'],
  [{ b: null, a: 1, ts: 'x&y' }, 'a=1&b=&ts=x%26y', { a: '1', b: '', ts: 'x&y' }],
  [{ 10: 'a', 9: 'b' }, '10=a&9=b', { 10: 'a', 9: 'b' }],
])('writes %j as %s', (message, payload, readBack) => {
  expect(String(tokens.create(message))).toBe(signed(payload));
  expect(tokens.verify(signed(payload)).message).toEqual(readBack);
});

it('reads + as a space', () => expect(tokens.verify(signed('a+b%20c')).message).toBe('a b c'));

it('keeps __proto__ as data', () => {
  expect(Object.entries(tokens.verify(signed('__proto__=x')).message)).toEqual([
    ['__proto__', 'x'],
  ]);
});

it.each([
  [undefined],
  [null],
  [''],
  [[]],
  [{}],
  [['']],
  [[['a']]],
  [{ a: {} }],
  [{ 'a&b': 1 }],
  [{ 'a=b': 1 }],
  [{ ' a': 1 }],
  ['\ud800'],
])('refuses %j as a message', (message) =>
  expect(() => tokens.create(message)).toThrow(MortalTokenConfigError),
);

it.each(['', '%', '%E0%A4', 'a=1&a=2', 'a=1&b', 'a=1=2', '\ud800'])(
  'refuses the signed payload %j',
  (payload) => {
    expect(outcome(tokens.recover(signed(payload)))).toBe('malformed');
  },
);

it('never throws for a signed payload', () => {
  const unit = fc.constantFrom(...'ab&=%+0E', '__proto__', '&ts=1', '\ud800');
  fc.assert(
    fc.property(fc.string({ unit }), (payload) => {
      expect(outcome(tokens.recover(signed(payload)))).toMatch(/^(valid|malformed)$/);
    }),
  );
});

it("lets the reader's maxAge shorten the lifetime, through its last second, and never lengthen it", () => {
  const { tokens: reader, clock } = setUp({ format: ezToken(), ttl: 100 });
  const at = (seconds, maxAge) => (
    (clock.now = START + seconds * 1000),
    reader.isValid(signed('a'), { maxAge })
  );
  expect([at(60.999, 60), at(61, 60), at(101, 500)]).toEqual([true, false, false]);
});
