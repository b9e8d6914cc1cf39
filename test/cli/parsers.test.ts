import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decodeText } from '../../lib/cli/input.js';
import { readArguments, UsageError } from '../../lib/cli/usage.js';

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
