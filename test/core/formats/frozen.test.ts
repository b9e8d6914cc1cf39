import { execFileSync } from 'node:child_process';
import { createDecipheriv, createHmac, hkdfSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { MemoryTokenStore, nativeFormat, sameUrl } from 'nestjs-mortal-token/core';
import { describe, expect, it } from 'vitest';
import { python } from '../../support/programs.js';
import { forge, otherSecret, setUp, START } from '../../support/tokens.js';

const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../../fixtures/${name}.json`, import.meta.url)));
const { secret, cases } = fixture('native-v1');

/** A scope of that name, be it the default or another. */
function scopeOf(name, options, root = {}) {
  return setUp({
    secret,
    ...root,
    ...(name === 'default' ? options : { scopes: { [name]: options } }),
  }).tokens.use(name);
}

describe.each(cases)('the frozen token "$name"', (known) => {
  const { scope, digest, boundValue, id, issuedAt, text } = known;
  const json = JSON.stringify(known.message);

  it('opens whole', async () => {
    const store = new MemoryTokenStore();
    await store.add({ scope, id }, 60_000);
    const options = { digest, revocable: known.stored, bindTo: boundValue && (() => boundValue) };
    const token = await scopeOf(scope, options, {
      store,
      clock: () => known.expiresAt - 1,
    }).verifyAsync(text);
    expect([
      token.id,
      token.message,
      +token.issuedAt,
      +token.expiresAt,
      token.notBefore?.getTime(),
      +token.firstIssuedAt,
    ]).toEqual([
      id,
      known.message,
      issuedAt,
      known.expiresAt,
      known.notBefore,
      known.firstIssuedAt ?? issuedAt,
    ]);
  });

  if (known.encrypt) {
    it('decrypts as docs/format.md says', () => {
      const master = Buffer.from(
        hkdfSync('sha256', secret, 'mortal-token/1', `encrypt:${digest}:${scope}`, 32),
      );
      const content = Buffer.from(text.split('.')[3], 'base64url').subarray(
        -28 - (json?.length ?? 0),
      );
      const decipher = createDecipheriv(
        'aes-256-gcm',
        createHmac('sha256', master).update(id).digest(),
        content.subarray(0, 12),
      );
      decipher.setAuthTag(content.subarray(-16));
      expect(`${decipher.update(content.subarray(12, -16))}${decipher.final()}`).toBe(json ?? '');
    });
  } else {
    it('is what is written today', () => {
      expect(
        nativeFormat()
          .open({ scope, digest, secrets: [Buffer.from(secret)] })
          .write({ ...known, json }),
      ).toBe(text);
    });
  }
});

describe.each(fixture('native-v1-refresh').cases)('the frozen refresh token "$name"', (known) => {
  const { scope, digest, boundValue, id, generation, text } = known;

  it('is of its generation, and has the keys and bytes that docs/format.md gives', () => {
    const derive = (purpose, length) =>
      Buffer.from(
        hkdfSync(
          'sha256',
          secret,
          'mortal-token/1',
          `refresh-${purpose}:${digest}:${scope}`,
          length,
        ),
      );
    const [, keyId, , body, signature] = text.split('.');
    const mac = createHmac(digest, derive('sign', 64)).update(text.slice(0, text.lastIndexOf('.')));
    const bytes = Buffer.from(body, 'base64url');
    expect([keyId, signature, bytes[0] & 32, bytes.readUIntBE(19, 6)]).toEqual([
      derive('id', 6).toString('base64url'),
      mac.digest('base64url') + (digest === 'sha384' ? '0' : ''),
      32,
      generation,
    ]);
  });

  it('refreshes', async () => {
    const store = new MemoryTokenStore();
    await store.addSession({ scope, id }, 60_000, {});
    for (let each = 0; each < generation; each++) {
      await store.rotate({ scope, id }, { generation: each, grace: 0, lifetime: 1 });
    }
    const options = { digest, refresh: { grace: 0 }, bindTo: boundValue && (() => boundValue) };
    const tokens = scopeOf(scope, options, { store });
    const token = await tokens.verifyAsync((await tokens.refresh(text)).accessToken);
    expect([token.id, token.message, +token.firstIssuedAt]).toEqual([
      id,
      known.message,
      known.firstIssuedAt,
    ]);
  });
});

describe('the frozen tokens of later options', () => {
  const { remembered, tenant, url, challenge } = fixture('native-v1-options');
  const derive = (purpose, length) =>
    Buffer.from(hkdfSync('sha256', secret, 'mortal-token/1', `${purpose}:sha256:default`, length));
  const mac = (purpose, text) => createHmac('sha256', derive(purpose, 32)).update(text).digest();
  const partsOf = ({ text }) => ({
    id: text.split('.')[2],
    body: Buffer.from(text.split('.')[3], 'base64url'),
  });

  it('a remembered login has flag 64, and renews as one', async () => {
    const tokens = scopeOf('default', { renew: {}, remember: { ttl: '40d' } });
    expect([partsOf(remembered).body[0], (await tokens.renewAsync(remembered.text)).ttl]).toEqual([
      64,
      40 * 86_400,
    ]);
  });

  it.each([
    [tenant, true],
    [url, sameUrl()],
  ])('an audience has the tag that docs/format.md gives (%#)', (known, audience) => {
    const { id, body } = partsOf(known);
    const tag = mac('audience', `${id}.${known.spelt ?? known.audience}`).subarray(0, 18);
    expect([body[0], body.subarray(13, 31)]).toEqual([128, tag]);
    expect(
      scopeOf('default', { audience }).verify(known.text, { audience: known.audience }).message,
    ).toBe(42);
  });

  it('a challenge has the code that docs/format.md gives', () => {
    const number = BigInt(`0x${mac('code-digits', partsOf(challenge).id).toString('hex')}`);
    const tokens = scopeOf('default', { subject: String, code: {} });
    expect([String(number).slice(-6), tokens.codeOf(challenge.text)]).toEqual([
      challenge.code,
      challenge.code,
    ]);
    expect(challenge.text.split('.')[1]).toBe(derive('code-id', 6).toString('base64url'));
  });
});

it.skipIf(!python)('agrees with the Python verifier on fresh tokens', async () => {
  const variant = fc.record({
    message: fc.jsonValue({ stringUnit: 'binary', maxDepth: 2 }),
    scope: fc.constantFrom('default', 'invite', 'Zoë 🎫'),
    digest: fc.constantFrom('sha256', 'sha384', 'sha512'),
    bound: fc.option(fc.string({ unit: 'binary' }), { nil: undefined, freq: 2 }),
    audience: fc.option(fc.string({ unit: 'binary', minLength: 1 }), { nil: undefined, freq: 2 }),
    remember: fc.boolean(),
    notBefore: fc.constantFrom(undefined, new Date(START + 1)),
  });
  const checks = [];
  for (const { message, scope, digest, bound, audience, remember, notBefore } of fc.sample(
    variant,
    60,
  )) {
    const options = {
      digest,
      bindTo: bound === undefined ? undefined : () => bound,
      audience: audience !== undefined,
      renew: {},
      remember: {},
    };
    const token = await scopeOf(scope, options).createAsync(message, {
      notBefore,
      audience,
      remember,
    });
    const good = {
      text: token,
      secrets: [otherSecret, `\u00a0${secret}\n`],
      scope,
      digest,
      bound_value: bound,
      audience,
      now: START + 1,
    };
    const read = { message: JSON.parse(JSON.stringify(message)) };
    checks.push(
      [good, read],
      [{ ...good, text: `\ufeff${token}\u00a0` }, read],
      [{ ...good, text: `${token}\u0085` }, { reason: 'forged' }],
      [
        {
          ...good,
          text: await scopeOf(scope, options, { clock: () => START + 9 }).renewAsync(token, {
            audience,
          }),
          now: +token.expiresAt,
        },
        read,
      ],
      [{ ...good, now: START }, notBefore ? { reason: 'premature' } : read],
      [{ ...good, now: +token.expiresAt }, { reason: 'expired' }],
      [{ ...good, text: forge(token) }, { reason: 'forged' }],
      [{ ...good, text: `${token}.x` }, { reason: 'forged' }],
      [{ ...good, text: token.text.replace('mt1.', 'mt1.A') }, { reason: 'malformed' }],
      [{ ...good, scope: 'other' }, { reason: 'forged' }],
      [{ ...good, bound_value: `${bound}!` }, { reason: 'stale' }],
      [{ ...good, audience: `${audience}!` }, { reason: 'stale' }],
      [{ ...good, audience: undefined }, audience ? { reason: 'stale' } : read],
    );
  }
  const input = checks.map(([args]) => JSON.stringify(args)).join('\n');
  const answers = execFileSync(python, ['docs/verify.py'], { input, encoding: 'utf8' })
    .trim()
    .split('\n');
  expect(answers.map((line) => JSON.parse(line))).toEqual(checks.map(([, answer]) => answer));
});
