import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { ezToken, gemV0, gemV1, gemV2 } from 'nestjs-mortal-token/compat';
import { nativeFormat } from 'nestjs-mortal-token/core';
import { describe, expect, it, vi } from 'vitest';
import { otherSecret, outcome, secret, setUp, START } from '../../support/tokens.js';

/** As a user would write one, against the exported interface alone. */
const homeMade = {
  name: 'homeMade',
  features: ['expiry'],
  open({ secrets, ttl }) {
    const sign = (key, signed) =>
      `${signed}~${createHmac('sha256', key).update(signed).digest('hex')}`;
    return {
      write: ({ json, expiresAt }) => sign(secrets[0], `${expiresAt}~${encodeURIComponent(json)}`),
      read(text) {
        const [expires, json] = text.split('~');
        if (!secrets.some((key) => sign(key, `${expires}~${json}`) === text)) return 'forged';
        return {
          id: expires,
          message: JSON.parse(decodeURIComponent(json)),
          issuedAt: expires - ttl,
          expiresAt: Number(expires),
        };
      },
    };
  },
};

describe.each([
  { name: 'native', format: nativeFormat() },
  { name: 'native, encrypted', format: nativeFormat(), encrypt: true },
  { name: 'gemV2', format: gemV2() },
  { name: 'gemV2 in Rails', format: gemV2({ railsJson: true, digest: 'sha1' }) },
  { name: 'gemV1', format: gemV1() },
  { name: 'gemV0 0.1.0', format: gemV0({ units: 'hours', validAcross: 1 }), late: 'forged' },
  {
    name: 'gemV0 0.0.1',
    format: gemV0({ version: '0.0.1', timeZone: 'UTC' }),
    lives: 36 * 3600,
    late: 'forged',
  },
  { name: 'ezToken', format: ezToken(), lives: 3601 },
  { name: 'a format of your own', format: homeMade },
])('$name', ({ format, encrypt, lives = 3600, late = 'expired' }) => {
  const open = (options = {}) => setUp({ format, encrypt, ...options });
  const { tokens } = open();
  const text = String(tokens.create('Zoë <42> & 🎫'));

  it('gives back the message and names itself', () => {
    expect(tokens.verify(text)).toMatchObject({
      message: 'Zoë <42> & 🎫',
      format: format.name,
      scope: 'default',
    });
    fc.assert(
      fc.property(
        fc.string({ unit: 'binary', minLength: 1 }).filter((message) => !message.includes('~')),
        (message) => {
          expect(tokens.verify(String(tokens.create(message))).message).toBe(message);
        },
      ),
    );
  });

  it('expires to the second', () => {
    const later = open();
    expect(tokens.verify(text).expiresAt).toEqual(new Date(START + lives * 1000));
    later.clock.advance(lives - 0.001);
    expect(outcome(later.tokens.recover(text))).toBe('valid');
    later.clock.advance(0.001);
    expect(outcome(later.tokens.recover(text))).toBe(late);
  });

  it('refuses all while the clock is broken', () => {
    expect(outcome(open({ clock: () => NaN }).tokens.recover(text))).toBe(late);
  });

  it('refuses the wrong secret, and rotates', () => {
    expect(outcome(open({ secret: otherSecret }).tokens.recover(text))).toBe('forged');
    expect(outcome(open({ secret: [otherSecret, secret] }).tokens.recover(text))).toBe('valid');
  });

  it('refuses a change of any character', () => {
    for (let index = 0; index < text.length; index++) {
      for (const flip of [1, 2, 32, 0x100]) {
        const changed =
          text.slice(0, index) +
          String.fromCharCode(text.charCodeAt(index) ^ flip) +
          text.slice(index + 1);
        expect(outcome(tokens.recover(changed))).toMatch(/^(forged|malformed)$/);
      }
    }
  });

  it('refuses junk with a reason', () => {
    const piece = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.tuple(fc.nat(text.length), fc.nat(text.length)).map(([from, to]) => text.slice(from, to)),
      fc.constantFrom(
        '.',
        '&',
        '=',
        '%',
        '%E0',
        '\ud800',
        '&ts=',
        '9'.repeat(400),
        'mt1.',
        'gem1.',
        'gem0.',
      ),
    );
    fc.assert(
      fc.property(
        fc.oneof(
          fc.anything(),
          fc.array(piece).map((pieces) => pieces.join('')),
        ),
        (junk) => {
          // Only padding and white space may differ from the good text.
          fc.pre(
            typeof junk !== 'string' || junk.trim().replace(/=+$/, '') !== text.replace(/=+$/, ''),
          );
          expect(outcome(tokens.recover(junk))).toMatch(/^(forged|malformed|missing)$/);
        },
      ),
    );
  });

  it('never sees text over maxLength', () => {
    const read = vi.fn(() => 'forged');
    const watched = { ...format, open: (settings) => ({ ...format.open(settings), read }) };
    expect(
      outcome(open({ format: watched, maxLength: text.length - 1 }).tokens.recover(text)),
    ).toBe('malformed');
    expect(read).not.toHaveBeenCalled();
    expect(outcome(open({ maxLength: text.length }).tokens.recover(text))).toBe('valid');
  });
});

it.each([undefined, NaN, Infinity, '9999999999999999'])(
  'takes a format that says expiresAt is %j as expired',
  (expiresAt) => {
    const format = {
      ...homeMade,
      open: () => ({ read: () => ({ id: 'x', issuedAt: 0, expiresAt }) }),
    };
    expect(outcome(setUp({ format }).tokens.recover('x'))).toBe('expired');
  },
);

it.each([[undefined], [null], [true]])('takes a format that answers %j as a refusal', (answer) => {
  const format = { ...homeMade, open: () => ({ read: () => answer }) };
  expect(outcome(setUp({ format }).tokens.recover('x'))).toBe('malformed');
});
