// The formats have their own property tests. These are the other places where text is parsed.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decodeText } from '../lib/cli/input.js';
import { readArguments, UsageError } from '../lib/cli/usage.js';
import { LONGEST_DURATION, parseDuration } from '../lib/core/support/duration.js';
import { MortalTokenConfigError } from '../lib/core/errors.js';
import { OptionChecks } from '../lib/core/support/option-checks.js';
import { isCrossOrigin } from '../lib/nest/http/cross-origin.js';
import { handshakeOf } from '../lib/nest/http/handshake.js';
import { bearerOf } from '../lib/nest/http/bearer.js';

const textOf = (...pieces) =>
  fc.string({
    unit: fc.oneof(
      { weight: 9, arbitrary: fc.constantFrom(...pieces) },
      { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
    ),
  });

function resultOrError(call) {
  try {
    return call();
  } catch (error) {
    return error;
  }
}

it('gives a duration in range, or a clear error', () => {
  fc.assert(
    fc.property(
      fc.oneof(fc.anything(), textOf(...'019.- esmhdyM', 'hours', 'Infinity')),
      (value) => {
        const result = resultOrError(() =>
          parseDuration(new OptionChecks('Test'), 'ttl', value, 'positive'),
        );
        expect(
          result instanceof MortalTokenConfigError ||
            (Number.isInteger(result) && result > 0 && result <= LONGEST_DURATION),
        ).toBe(true);
      },
    ),
  );
});

it('finds a bearer token only after the scheme', () => {
  fc.assert(
    fc.property(textOf('Bearer', 'bEaReR ', ' ', '\t', 'x'), (header) => {
      expect(bearerOf(header)).toBe(/^bearer (.*)/is.exec(header)?.[1]);
    }),
  );
});

it('takes no origin for its own that does not name its host', () => {
  fc.assert(
    fc.property(
      textOf('https://', 'shop.example', 'evil.example', ...'@:/.#?\\%', '8080'),
      (origin) => {
        const isOwn = !isCrossOrigin(
          { method: 'POST', headers: { origin, host: 'shop.example' } },
          new Set(),
        );
        expect(isOwn && new URL(origin).host).toBeOneOf([false, 'shop.example']);
      },
    ),
  );
});

it("reads any handshake's query as plain text", () => {
  fc.assert(
    fc.property(textOf(...'/?&=%[]', 'token', '__proto__', '%E0'), (url) => {
      const values = Object.values(handshakeOf({ url, headers: {} }).query).flat();
      expect(values.filter((value) => typeof value !== 'string')).toEqual([]);
    }),
  );
});

it('decodes a secret the same from each encoding, and any bytes without throwing', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), fc.uint8Array(), (text, junk) => {
      const utf16 = () => Buffer.from(`\uFEFF${text}`, 'utf16le');
      expect(
        [Buffer.from(text), Buffer.from(`\uFEFF${text}`), utf16(), utf16().swap16()].map(
          decodeText,
        ),
      ).toEqual(Array(4).fill(text));
      expect(decodeText(Buffer.from(junk)) ?? '').not.toContain('\0');
    }),
  );
});

it('takes any arguments for known flags or wrong usage', () => {
  fc.assert(
    fc.property(
      fc.array(textOf('--', '-', '=', 'ttl', 'json', 'no-', '__proto__', 'constructor')),
      (args) => {
        const result = resultOrError(() => readArguments('create', args, ['json', 'ttl']));
        expect(
          result instanceof UsageError ||
            Object.keys(result.flags).every((flag) => /^(json|ttl)$/.test(flag)),
        ).toBe(true);
      },
    ),
  );
});
