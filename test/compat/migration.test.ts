import { ezToken, gemV0, gemV1, gemV2 } from 'nestjs-mortal-token/compat';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { captureWarnings, otherSecret, outcome, secret, setUp } from '../support/tokens.js';

describe('accept', () => {
  const accept = [{ format: gemV1(), secret: otherSecret }, { format: gemV2() }];
  const fromRuby = (format, key, message = '42') =>
    String(setUp({ format, secret: key }).tokens.create(message));

  it('writes one format and reads several, each with its own secret', () => {
    const { tokens } = setUp({ accept });
    const texts = [tokens.create('42'), fromRuby(gemV1(), otherSecret), fromRuby(gemV2(), secret)];
    expect(texts.map((text) => tokens.verify(text).format)).toEqual(['native', 'gemV1', 'gemV2']);
    expect(
      [fromRuby(gemV1(), secret), fromRuby(ezToken(), secret)].map((text) =>
        outcome(tokens.recover(text)),
      ),
    ).toEqual(['forged', 'malformed']);
  });

  it("holds an accepted token to the scope's schema, maxAge and maxLength", () => {
    const { tokens, clock } = setUp({ accept, schema: z.string().regex(/^\d+$/), maxLength: 400 });
    expect(outcome(tokens.recover(fromRuby(gemV2(), secret, 'admin')))).toBe('invalid-message');
    expect(outcome(tokens.recover(fromRuby(gemV2(), secret, '1'.repeat(400))))).toBe('malformed');
    clock.advance(61);
    expect(outcome(tokens.recover(fromRuby(gemV2(), secret), { maxAge: 60 }))).toBe('expired');
  });

  it('renews an accepted token into the written format', async () => {
    const { tokens, clock } = setUp({ accept, renew: {} });
    clock.advance(3500);
    const renewed = await tokens.renewAsync(fromRuby(gemV1(), otherSecret, 'a.b c'));
    expect(tokens.verify(String(renewed))).toMatchObject({
      format: 'native',
      message: 'a.b c',
      ttl: 3600,
    });
  });

  it("does not fall back on the scope's secret for an unset one", () => {
    expect(() => setUp({ accept: [{ format: gemV1(), secret: undefined }] })).toThrow(
      '"accept[0].secret" is not set',
    );
  });

  it.each([{ revocable: true }, { singleUse: true }, { subject: String }, { bindTo: String }])(
    'cannot get round %o',
    (rule) => {
      expect(() => setUp({ accept, ...rule })).toThrow(
        `"${Object.keys(rule)[0]}" cannot be carried by the gemV1 format`,
      );
    },
  );
});

describe.each([gemV2(), gemV1(), gemV0(), ezToken()])('$name', (format) => {
  it.each([{ encrypt: true }, { renew: {} }, { revocable: true }])(
    'refuses %j at boot',
    (options) => {
      expect(() => setUp({ format, ...options })).toThrow(
        `cannot be carried by the ${format.name} format`,
      );
    },
  );

  it('refuses notBefore', () => {
    expect(() => setUp({ format }).tokens.create('a', { notBefore: new Date(0) })).toThrow(
      'cannot be carried',
    );
  });

  it("uses the secret's exact bytes, and warns once of a short one", () => {
    const warnings = captureWarnings();
    const token = setUp({ format, secret: ' tiny ' }).tokens.create('a');
    expect(warnings).toEqual([expect.stringMatching(/^(?!.*tiny).*shorter than 32 bytes/)]);
    expect(setUp({ format, secret: 'tiny' }).tokens.isValid(token)).toBe(false);
  });

  it("warns of two scopes that would accept each other's tokens, and of no others", () => {
    const warnings = captureWarnings();
    setUp({
      scopes: {
        a: { format },
        b: { format, secret: otherSecret },
        c: { format: gemV2({ digest: 'sha1' }) },
      },
    });
    expect(warnings).toEqual([]);
    setUp({
      scopes: { a: { format }, b: { accept: [{ format, secret: [otherSecret, secret] }] } },
    });
    expect(warnings).toEqual([expect.stringContaining('Scopes "a" and "b" accept each other')]);
  });
});

it.each([gemV0(), ezToken()])('$name refuses a lifetime for one token', (format) => {
  expect(() => setUp({ format }).tokens.create('a', { ttl: 5 })).toThrow('"ttl" cannot be carried');
  expect(() => setUp({ format }).tokens.create('a', { expiresAt: new Date(0) })).toThrow(
    '"expiresAt" cannot be carried',
  );
});

describe("the warning of scopes that accept each other's tokens", () => {
  const third = `${secret}, and a third`;
  const inner = gemV2();
  const takesNoString = (name) => ({
    ...inner,
    name,
    open: (settings) => ({
      ...inner.open(settings),
      write() {
        throw new Error('Objects only');
      },
    }),
  });
  const readsNothing = {
    ...inner,
    open: (settings) => ({ ...inner.open(settings), read: () => 'forged' }),
  };

  it.each([
    [
      'a secret late in both lists',
      { format: inner, secret: [otherSecret, secret] },
      { format: inner, secret: [third, secret] },
      1,
    ],
    ['one direction only', { format: inner }, { format: readsNothing }, 1],
    [
      'one name and secret',
      { format: takesNoString('a') },
      { format: takesNoString('a'), secret: [third, secret] },
      1,
    ],
    ['two names', { format: takesNoString('a') }, { format: takesNoString('b') }, 0],
    [
      'two secrets',
      { format: takesNoString('a') },
      { format: takesNoString('a'), secret: third },
      0,
    ],
  ])('is right for %s', (_, a, b, count) => {
    const warnings = captureWarnings();
    setUp({ scopes: { a, b } });
    expect(warnings).toHaveLength(count);
  });
});
