import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { gemV0, gemV1, gemV2 } from 'nestjs-mortal-token/compat';
import { MortalTokenConfigError, MortalTokenError } from 'nestjs-mortal-token/core';
import { describe, expect, it } from 'vitest';
import { outcome, secret, setUp, START } from '../support/tokens.js';

describe('gemV2', () => {
  const { tokens } = setUp({ format: gemV2() });
  const wrap = (json, digest) =>
    Buffer.from(`${json.slice(0, -1)},"digest":"${digest}"}`).toString('base64url');
  const signed = (json) => wrap(json, createHmac('sha512', secret).update(json).digest('hex'));

  it.each([
    '{"salt":"a","expires":"1900000000","message":null}',
    '{"salt":"a","expires":1e400,"message":null}',
    '{"salt":"a","expires":99999999999999999999,"message":null}',
    '{"salt":"a","expires":1900000000.5,"message":null}',
    '{"salt":1,"expires":1900000000,"message":null}',
    '{"salt":"a","expires":1900000000}',
    '{"salt":"a","expires":1,"expires":1900000000,"message":null}',
    '{"salt":"a","expires":1900000000,"message":null,"__proto__":{}}',
    `{"salt":"a","expires":1900000000,"message":${'['.repeat(2500)}${']'.repeat(2500)}}`,
    '{"salt":}',
  ])('refuses what the gem would not write, even if signed (%#)', (json) => {
    expect([
      outcome(tokens.recover(signed(json))),
      outcome(tokens.recover(wrap(json, 'ab'))),
    ]).toEqual(['malformed', 'forged']);
  });

  it('takes signed members only if they have the right types', () => {
    const member = fc.oneof(fc.jsonValue(), fc.constantFrom('a', 1_900_000_000, null));
    fc.assert(
      fc.property(member, member, member, (salt, expires, message) => {
        const fits =
          typeof salt === 'string' &&
          Number.isInteger(expires) &&
          Math.abs(expires) < 1e12 &&
          (message === null || typeof message === 'string');
        const { token } = tokens.recover(signed(JSON.stringify({ salt, expires, message })));
        expect(token !== undefined).toBe(fits);
      }),
    );
  });

  it.each([[42], [{}], [['a']], ['\ud800']])('refuses %j as a message', (message) => {
    expect(() => tokens.create(message)).toThrow(MortalTokenConfigError);
  });
});

describe.each([gemV1, gemV0])('%o', (makeFormat) => {
  const format = makeFormat();
  const { tokens } = setUp({ format });

  it('draws an alphanumeric salt within the limits', () => {
    const limited = setUp({ format: makeFormat({ minSaltLength: 3, maxSaltLength: 5 }) }).tokens;
    const salts = Array.from({ length: 200 }, () => limited.create().message);
    expect(salts.join('')).toMatch(/^[A-Za-z0-9]+$/);
    expect(new Set(salts.map((salt) => salt.length))).toEqual(new Set([3, 4, 5]));
    expect(() => makeFormat({ minSaltLength: 9, maxSaltLength: 8 })).toThrow('"maxSaltLength"');
  });

  it.each([[1.5], [{}], [true], ['\ud800']])('refuses %j as a message', (message) => {
    expect(() => tokens.create(message)).toThrow('must be text or an integer');
  });

  it('joins no parts to a missing token, and any junk to a refused one', () => {
    for (const none of [{}, undefined, null]) {
      expect(outcome(tokens.recover(format.join(none)))).toBe('missing');
    }
    const parts = format.split(tokens.create('a salt'));
    fc.assert(
      fc.property(
        fc.constantFrom(...Object.keys(parts)),
        fc.anything({ withBigInt: true, withTypedArray: true, withNullPrototype: true }),
        (name, junk) => {
          expect(outcome(tokens.recover(format.join({ ...parts, [name]: junk })))).toMatch(
            /^(forged|malformed)$/,
          );
        },
      ),
    );
  });

  it('splits no token of another format', () => {
    expect(() => format.split(setUp().tokens.create())).toThrow(MortalTokenError);
  });
});

it('gemV1 does not let expires take over the start of the salt', () => {
  const format = gemV1();
  const { tokens } = setUp({ format });
  const { expires, digest } = format.split(tokens.create('guest:admin'));
  expect(
    outcome(tokens.recover(format.join({ expires: `${expires}:guest`, salt: 'admin', digest }))),
  ).toBe('malformed');
});

describe('gemV0', () => {
  it.each([
    ['America/New_York', '2027-11-07T12:00Z', '2027-11-08T05:00Z', 'a day of 25 hours'],
    ['America/Santiago', '2027-09-04T12:00Z', '2027-09-05T04:00Z', 'a next day with no midnight'],
    ['America/Havana', '2027-11-06T12:00Z', '2027-11-07T04:00Z', 'a next day with two midnights'],
    ['Asia/Kathmandu', '2028-02-28T19:00Z', '2028-02-29T18:15Z', 'a leap day at 5:45 from UTC'],
    [
      'Pacific/Kiritimati',
      '2027-12-31T11:00Z',
      '2028-01-01T10:00Z',
      'the new year at 14 hours from UTC',
    ],
  ])('ends the day in %s at the right instant (%s to %s, %s)', (timeZone, made, dies) => {
    const { tokens, clock } = setUp({ format: gemV0({ timeZone, validAcross: 1 }) });
    clock.now = Date.parse(made);
    const token = tokens.create();
    expect(token.expiresAt).toEqual(new Date(dies));
    expect(
      [-1, 0].map((offset) => ((clock.now = Date.parse(dies) + offset), tokens.isValid(token))),
    ).toEqual([true, false]);
  });

  it.each([
    ['0.1.0', [true, false]],
    ['0.0.1', [false, false]],
  ])('%s tries windows ahead as the gem does', (version, verdicts) => {
    const { tokens, clock } = setUp({ format: gemV0({ version, timeZone: 'UTC' }) });
    const token = tokens.create();
    expect(
      [1, 2].map((days) => ((clock.now = START - days * 86_400_000), tokens.isValid(token))),
    ).toEqual(verdicts);
  });
});

it.each([
  [gemV0, { rounds: 1001 }],
  [gemV0, { rounds: 0 }],
  [gemV0, { validAcross: 1501 }],
  [gemV0, { rounds: 101, validAcross: 100 }],
  [gemV0, { units: 'hours', version: '0.0.1' }],
  [gemV0, { timeZone: 'Mars/Olympus' }],
  [gemV0, { version: '1.0' }],
  [gemV1, { digest: 'sha0' }],
  [gemV2, { digest: 'shake128' }],
  [gemV2, { salt_length: 8 }],
])('%o refuses %j', (makeFormat, options) => {
  expect(() => makeFormat(options)).toThrow(`${makeFormat.name}(): "${Object.keys(options)[0]}"`);
});
