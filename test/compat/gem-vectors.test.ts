import { readFileSync } from 'node:fs';
import { gemV0, gemV1, gemV2 } from 'nestjs-mortal-token/compat';
import { beforeEach, describe, expect, it } from 'vitest';
import { captureWarnings, outcome, setUp } from '../support/tokens.js';

const casesOf = (version) =>
  JSON.parse(readFileSync(new URL(`../fixtures/gems/gem-${version}.json`, import.meta.url))).cases;

beforeEach(() => void captureWarnings());

function scopeAt(seconds, { secret, ttl }, format) {
  return setUp({ secret, ttl, format, clock: () => seconds * 1000 }).tokens;
}

function expectVerdicts(vector, format, text) {
  for (const { now, valid } of vector.checks) {
    expect(scopeAt(now, vector, format).isValid(text)).toBe(valid);
  }
}

it('has all 40 cases', () => {
  expect(['0.0.1', '0.1.0', '1.0.0', '2.1.0'].flatMap(casesOf)).toHaveLength(40);
});

describe.each(casesOf('2.1.0'))('gem 2.1.0, case %#', (vector) => {
  const format = gemV2(vector.options);

  it("gives the gem's verdicts, with or without padding, in either spelling", () => {
    expectVerdicts(vector, format, vector.token);
    expectVerdicts(vector, format, vector.token.replace(/=+$/, ''));
    expectVerdicts(
      vector,
      gemV2({ ...vector.options, railsJson: !vector.options.railsJson }),
      vector.token,
    );
    expect(scopeAt(vector.issuedAt, vector, format).verify(vector.token)).toMatchObject({
      message: vector.message ?? undefined,
      id: vector.salt,
      issuedAt: new Date(vector.issuedAt * 1000),
    });
  });

  it('refuses each forgery', () => {
    for (const forged of vector.forged) {
      expect(outcome(scopeAt(vector.issuedAt, vector, format).recover(forged))).toBe('forged');
    }
  });

  it('writes the same bytes', () => {
    const withSalt = {
      ...format,
      open: (settings) => ({
        write: (draft) => format.open(settings).write({ ...draft, id: vector.salt }),
      }),
    };
    expect(String(scopeAt(vector.issuedAt, vector, withSalt).create(vector.message))).toBe(
      vector.token,
    );
    expect(scopeAt(vector.issuedAt, vector, format).create().id).toHaveLength(vector.salt.length);
  });
});

describe.each(casesOf('1.0.0'))('gem 1.0.0, case %#', (vector) => {
  const format = gemV1(vector.options);
  const { parts } = vector;
  const raw = Buffer.from(vector.rawDigestHex, 'hex');

  it("gives the gem's verdicts, however the parts are spelled", () => {
    for (const change of [
      {},
      { digest: raw },
      { digest: raw.toString('latin1') },
      { digest: raw.toString('base64url') },
      { expires: String(parts.expires), salt: String(parts.salt) },
    ]) {
      expectVerdicts(vector, format, format.join({ ...parts, ...change }));
    }
  });

  it('writes the same parts', () => {
    const token = scopeAt(vector.issuedAt, vector, format).create(parts.salt);
    expect(format.split(token)).toEqual({ ...parts, salt: String(parts.salt) });
    expect(token.message).toBe(String(parts.salt));
  });
});

describe.each([...casesOf('0.0.1'), ...casesOf('0.1.0')])(
  'gem $options.version, case %#',
  (vector) => {
    const format = gemV0(vector.options);

    it("gives the gem's verdicts", () => expectVerdicts(vector, format, format.join(vector.parts)));

    it('writes the same parts, with the same expiry', () => {
      const token = scopeAt(vector.issuedAt, vector, format).create(vector.parts.salt);
      expect([format.split(token), token.expiresAt]).toEqual([
        vector.parts,
        new Date(vector.expires * 1000),
      ]);
    });
  },
);
