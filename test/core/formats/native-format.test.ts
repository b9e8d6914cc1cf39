import { createHmac, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { describe, expect, it, vi } from 'vitest';
import { forge, otherSecret, outcome, secret, setUp, START } from '../../support/tokens.js';

const DIGESTS = ['sha256', 'sha384', 'sha512'];
const bodyOf = (token) => Buffer.from(String(token).split('.')[3], 'base64url');

describe.each(DIGESTS)('with %s', (digest) => {
  const { tokens } = setUp({ digest });

  it('is safe in a link and ends in a letter or digit', () => {
    for (let count = 0; count < 500; count++) {
      expect(String(tokens.create(count))).toMatch(/^mt1\.[\w.-]+[A-Za-z0-9]$/);
    }
  });

  it('has one spelling', () => {
    const text = String(tokens.create({ userId: 42 }));
    const lastCharacters = [
      ...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_',
    ].map((last) => text.slice(0, -1) + last);
    // Adding 0x100 gives a character that Latin-1 would fold back onto the original.
    const folded = [...text].map(
      (character, index) =>
        text.slice(0, index) +
        String.fromCharCode(character.charCodeAt(0) + 0x100) +
        text.slice(index + 1),
    );
    const others = [
      `${text}=`,
      `${text}.`,
      `${text}\0`,
      text.toUpperCase(),
      text.slice(0, -1),
      text.replace('.', '. '),
    ];
    expect(
      [...lastCharacters, ...folded, ...others].filter((each) => tokens.isValid(each)),
    ).toEqual([text]);
  });

  it('is no longer than the HS256 JWT that says the same', () => {
    fc.assert(
      fc.property(
        fc.dictionary(fc.stringMatching(/^k\w{0,8}$/), fc.jsonValue({ maxDepth: 2 })),
        (message) => {
          const token = tokens.create(message);
          const rival = jwt.sign({ ...message }, secret, { expiresIn: 3600, jwtid: token.id });
          expect(String(token).length).toBeLessThanOrEqual(rival.length);
        },
      ),
    );
  });
});

it('refuses any changed token', () => {
  const { tokens } = setUp();
  fc.assert(
    fc.property(
      fc.jsonValue({ maxDepth: 2 }),
      fc.nat(),
      fc.nat(3),
      fc.string({ unit: 'binary', maxLength: 3 }),
      (message, place, cut, inserted) => {
        const text = String(tokens.create(message));
        const index = place % text.length;
        const changed = text.slice(0, index) + inserted + text.slice(index + cut);
        fc.pre(changed.trim() !== text);
        expect(['malformed', 'forged']).toContain(outcome(tokens.recover(changed)));
      },
    ),
  );
});

it.each([
  'junk',
  'mt1.',
  'mt1.12345678',
  'mt1.12345678.id',
  'mt1.12345678.id.body',
  'mt2.12345678.id.body.mac',
  'mt1.1234567.id.body.mac',
])('calls %s malformed', (text) => expect(outcome(setUp().tokens.recover(text))).toBe('malformed'));

it('parses no message before its signature is checked', () => {
  const { tokens } = setUp();
  const forged = forge(tokens.create({ userId: 42 }));
  const parse = vi.spyOn(JSON, 'parse');
  tokens.recover(forged);
  expect(parse).not.toHaveBeenCalled();
});

describe('a body that a holder of the secret wrote wrongly', () => {
  const { tokens } = setUp();
  const good = tokens.create('hi');
  const key = Buffer.from(hkdfSync('sha256', secret, 'mortal-token/1', 'sign:sha256:default', 64));
  const signedWith = (body) => {
    const signed = [
      ...String(good).split('.').slice(0, 3),
      Buffer.from(body).toString('base64url'),
    ].join('.');
    return `${signed}.${createHmac('sha256', key).update(signed).digest('base64url')}`;
  };
  const header = bodyOf(good).subarray(1, 13);

  it('is told from a right one', () => expect(signedWith(bodyOf(good))).toBe(String(good)));

  it.each([
    ['empty', []],
    ['cut short', [0, ...header.subarray(1)]],
    ['without its notBefore', [1, ...header]],
    ['with an unknown flag', [32, ...header]],
    ['not JSON', [0, ...header, 123]],
    ['not encrypted as it claims', [16, ...header, ...Buffer.alloc(28)]],
  ])('is malformed if %s', (_, body) =>
    expect(outcome(tokens.recover(signedWith(body)))).toBe('malformed'),
  );

  it('never makes the decoder throw', () => {
    fc.assert(
      fc.property(fc.nat(40), fc.uint8Array({ maxLength: 90, size: 'max' }), (flags, rest) => {
        expect(outcome(tokens.recover(signedWith([flags, ...rest])))).toBeTypeOf('string');
      }),
    );
  });
});

describe('encrypt', () => {
  const { tokens } = setUp({ encrypt: true });

  it('hides the message, differently each time', () => {
    const [one, other] = [1, 2].map(() => bodyOf(tokens.create('a private matter')));
    expect(one.includes('private')).toBe(false);
    expect(one.subarray(13, 25)).not.toEqual(other.subarray(13, 25));
  });

  it('can be turned on and off without killing tokens', () => {
    const plain = setUp().tokens;
    expect([
      tokens.verify(plain.create('a')).message,
      plain.verify(tokens.create('b')).message,
    ]).toEqual(['a', 'b']);
  });

  it('survives rotation', () => {
    const token = tokens.create('old', { notBefore: new Date(START) });
    expect(
      setUp({ encrypt: true, secret: [otherSecret, secret] }).tokens.verify(token).message,
    ).toBe('old');
  });
});
