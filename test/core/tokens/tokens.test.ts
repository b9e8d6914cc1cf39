import { inspect } from 'node:util';
import {
  MortalTokenConfigError,
  MortalTokenError,
  MortalTokens,
  nativeFormat,
} from 'nestjs-mortal-token/core';
import { instanceToInstance, instanceToPlain } from 'class-transformer';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { forge, otherSecret, outcome, secret, setUp, START } from '../../support/tokens.js';

describe('a token', () => {
  it('tells its message, scope, id and times', () => {
    const { tokens, clock } = setUp();
    const created = tokens.create({ userId: 42 });
    clock.advance(600.5);
    for (const token of [created, tokens.verify(String(created))]) {
      expect(token).toMatchObject({
        message: { userId: 42 },
        scope: 'default',
        format: 'native',
        ttl: 3000,
      });
      expect(token.id).toMatch(/^[\w-]{16}$/);
      expect([token.issuedAt, token.firstIssuedAt, token.expiresAt, token.notBefore]).toEqual([
        new Date(START),
        new Date(START),
        new Date(START + 3_600_000),
        undefined,
      ]);
    }
  });

  it('is read-only, and apart from the object that it was made from', () => {
    const message = { role: 'user' };
    const token = setUp().tokens.create(message);
    message.role = 'admin';
    token.expiresAt.setFullYear(3000);
    expect(() => (token.message = {})).toThrow(TypeError);
    expect([token.message, token.expiresAt.getFullYear()]).toEqual([{ role: 'user' }, 2027]);
  });

  it('becomes its text in JSON, and shows neither text nor secret in a log', () => {
    const { tokens } = setUp();
    const token = tokens.create('hello');
    expect(JSON.stringify({ token })).toBe(`{"token":"${token}"}`);
    const logged = inspect([token, tokens, tokens.use('default')], { showHidden: true, depth: 9 });
    expect(logged).toContain(token.id);
    expect(logged).not.toContain(String(token).split('.').at(-1));
    expect(logged).not.toContain(secret);
  });

  it('has its text, and gives it or fails loudly when it is copied', () => {
    const token = setUp().tokens.create('hello');
    expect(token.text).toBe(token.toString.call(token));
    expect(() => (token.text = '')).toThrow(TypeError);
    expect(Object.values(token)).not.toContain(token.text);

    const copy = instanceToPlain(instanceToPlain({ token }));
    expect([JSON.stringify(copy), String(copy.token)]).toEqual([
      `{"token":"${token}"}`,
      token.text,
    ]);
    expect(() => JSON.stringify({ ...token })).toThrow('Use token.text');
    expect(() => structuredClone(token)).toThrow('could not be cloned');
    expect(() => instanceToInstance({ token })).toThrow('Hand on token.text');
  });

  it('knows when it expires soon', () => {
    const { tokens, clock } = setUp();
    const token = tokens.create();
    clock.advance(3299.999);
    expect([token.expiresSoon(), token.expiresSoon('6m')]).toEqual([false, true]);
    clock.advance(0.001);
    expect(token.expiresSoon()).toBe(true);
    clock.advance(9999);
    expect([token.ttl, token.expiresSoon(0)]).toEqual([0, true]);
  });

  it('has an id of its own, of saltLength bytes', () => {
    const { tokens } = setUp({ saltLength: 30 });
    const ids = Array.from({ length: 1000 }, () => tokens.create().id);
    expect(new Set(ids).size).toBe(1000);
    expect(new Set(ids.map((id) => id.length))).toEqual(new Set([40]));
  });
});

describe('the calls', () => {
  it('agree with each other', async () => {
    const { tokens } = setUp();
    const good = String(await tokens.createAsync('hi'));
    expect([tokens.isValid(good), tokens.isValid(forge(good))]).toEqual([true, false]);
    expect((await tokens.verifyAsync(good)).message).toBe('hi');
    expect(() => tokens.verify(forge(good))).toThrow(new MortalTokenError('forged'));
    await expect(tokens.verifyAsync(forge(good))).rejects.toMatchObject({
      name: 'MortalTokenError',
      reason: 'forged',
    });
    expect(await tokens.recoverAsync(forge(good))).toStrictEqual({
      valid: false,
      reason: 'forged',
    });
  });

  it('give the token of a refusal only when its signature is good', () => {
    const { tokens } = setUp();
    const dead = tokens.create('hi', { ttl: 0 });
    expect(tokens.recover(String(dead))).toMatchObject({
      reason: 'expired',
      token: { message: 'hi' },
    });
    expect(tokens.recover(forge(dead))).toStrictEqual({ valid: false, reason: 'forged' });
  });

  it('ignore white space around the text, and take a token for its text', () => {
    const { tokens } = setUp();
    const token = tokens.create();
    expect([tokens.isValid(` \t${token}\r\n`), tokens.isValid(token)]).toEqual([true, true]);
  });

  it('refuse every other value without running its code', () => {
    const { tokens } = setUp();
    const good = String(tokens.create());
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    for (const value of [undefined, null, '', ' \n']) {
      expect(outcome(tokens.recover(value))).toBe('missing');
    }
    for (const value of [
      0,
      false,
      NaN,
      1n,
      Symbol(),
      [good],
      { toString: () => good },
      Buffer.from(good),
      proxy,
      () => good,
      Object.create(null),
    ]) {
      expect(outcome(tokens.recover(value))).toBe('malformed');
    }
  });

  it('refuse an option that they do not know', () => {
    const { tokens } = setUp();
    expect(() => tokens.create('hi', { expiresIn: '1h' })).toThrow(/"expiresIn" is not an option/);
    expect(() => tokens.verify(tokens.create(), { maxage: 1 })).toThrow(
      /"maxage" is not an option/,
    );
  });
});

describe('time', () => {
  it('kills a token from expiresAt on, to the millisecond', () => {
    const { tokens, clock } = setUp();
    const token = tokens.create(1, { expiresAt: new Date(START + 1234) });
    clock.advance(1.233);
    expect(outcome(tokens.recover(token))).toBe('valid');
    clock.advance(0.001);
    expect(outcome(tokens.recover(token))).toBe('expired');
  });

  it.each([
    { ttl: 0 },
    { ttl: -5 },
    { ttl: '-1h' },
    { expiresAt: new Date(0) },
    { expiresAt: new Date(-8e15) },
    { ttl: 0, notBefore: new Date(START) },
  ])('makes a dead token for %j', (options) => {
    const { tokens } = setUp();
    expect(outcome(tokens.recover(tokens.create(1, options)))).toBe('expired');
  });

  it('holds a token back until notBefore', () => {
    const { tokens, clock } = setUp();
    const token = tokens.create(1, { notBefore: new Date(START + 60_000) });
    expect(token.notBefore).toEqual(new Date(START + 60_000));
    clock.advance(59.999);
    expect(outcome(tokens.recover(token))).toBe('premature');
    clock.advance(0.001);
    expect(outcome(tokens.recover(token))).toBe('valid');
  });

  it('applies clockTolerance at both ends, and not to maxAge', () => {
    const { tokens, clock } = setUp({ clockTolerance: '10s' });
    const token = tokens.create(1, { ttl: 100, notBefore: new Date(START + 60_000) });
    const at = (time, options) => (
      (clock.now = START + time),
      outcome(tokens.recover(token, options))
    );
    expect([49_999, 50_000, 109_999, 110_000].map((time) => at(time))).toEqual([
      'premature',
      'valid',
      'valid',
      'expired',
    ]);
    expect([at(69_999, { maxAge: 70 }), at(70_000, { maxAge: '70s' }), at(70_000, {})]).toEqual([
      'valid',
      'expired',
      'valid',
    ]);
  });

  it('takes a token from a server whose clock is ahead', () => {
    const { tokens, clock } = setUp();
    const token = tokens.create();
    clock.advance(-30);
    expect(tokens.isValid(token, { maxAge: '1m' })).toBe(true);
  });

  it.each([NaN, Infinity, -Infinity, undefined, null, '0'])(
    'refuses all while the clock says %s',
    (broken) => {
      const { tokens, clock } = setUp();
      const token = tokens.create();
      clock.now = broken;
      expect(outcome(tokens.recover(token))).toBe('expired');
      expect([token.ttl, token.expiresSoon()]).toEqual([0, true]);
      expect(() => tokens.create()).toThrow(/"clock" must give milliseconds/);
    },
  );

  it.each([NaN, Infinity, 'soon', null, -1])('throws for a maxAge of %s', (maxAge) => {
    const { tokens } = setUp();
    expect(() => tokens.isValid(tokens.create(), { maxAge })).toThrow(MortalTokenConfigError);
  });

  it.each([
    [{ ttl: NaN }, 'ttl'],
    [{ ttl: START / 1000 }, 'ttl'],
    [{ expiresAt: new Date(NaN) }, 'expiresAt'],
    [{ expiresAt: START + 1000 }, 'expiresAt'],
    [{ expiresAt: new Date(START * 2) }, 'expiresAt'],
    [{ notBefore: 'tomorrow' }, 'notBefore'],
    [{ notBefore: new Date(START + 3_600_000) }, 'notBefore'],
    [{ ttl: 5, expiresAt: new Date(START + 1000) }, 'ttl'],
  ])('refuses to create with %j', (options, option) => {
    expect(() => setUp().tokens.create(1, options)).toThrow(`Scope "default": "${option}"`);
  });

  it('follows fake timers', () => {
    const tokens = new MortalTokens({ secret });
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const token = tokens.create();
    vi.setSystemTime(Date.now() + 3_600_000);
    expect(outcome(tokens.recover(token))).toBe('expired');
  });
});

describe('scopes', () => {
  it("never take each other's tokens", () => {
    const { tokens } = setUp({ scopes: { invite: {}, reset: {} } });
    const invitation = tokens.use('invite').create();
    expect(
      [tokens, tokens.use('reset'), tokens.use('invite')].map((scope) =>
        outcome(scope.recover(invitation)),
      ),
    ).toEqual(['forged', 'forged', 'valid']);
  });

  it('inherit secret, ttl, digest, saltLength and clockTolerance, and nothing else', () => {
    const root = {
      ttl: 60,
      digest: 'sha512',
      saltLength: 9,
      clockTolerance: 5,
      encrypt: true,
      revocable: true,
      maxLength: 10,
    };
    const { tokens, clock } = setUp({ ...root, scopes: { child: {} } });
    const token = tokens.use('child').create('readable');
    const [, , id, body, signature] = String(token).split('.');
    expect([token.ttl, id.length, signature.length]).toEqual([60, 12, 86]);
    expect(Buffer.from(body, 'base64url').toString()).toContain('readable');
    clock.advance(64);
    expect(tokens.use('child').isValid(token)).toBe(true);
  });

  it.each(['invit', 'constructor', '__proto__'])('throw for the unknown name %s', (name) => {
    expect(() => setUp({ scopes: { invite: {} } }).tokens.use(name)).toThrow(
      `Scope "${name}" is not declared. Add it to "scopes", or use one of: default, invite.`,
    );
  });
});

describe('secrets', () => {
  it('rotate: the first signs and all verify', () => {
    const [before, during, after] = [secret, [otherSecret, undefined, '', secret], otherSecret].map(
      (each) => setUp({ secret: each }).tokens,
    );
    expect([during, after].map((each) => outcome(each.recover(before.create())))).toEqual([
      'valid',
      'forged',
    ]);
    expect([before, after].map((each) => outcome(each.recover(during.create())))).toEqual([
      'forged',
      'valid',
    ]);
  });

  it.each([
    `${secret}\n`,
    `\uFEFF${secret}\r\n`,
    `  ${secret}`,
    Buffer.from(secret),
    new TextEncoder().encode(secret),
  ])('are the same however they were read (%#)', (spelling) =>
    expect(setUp({ secret: spelling }).tokens.isValid(setUp().tokens.create())).toBe(true),
  );

  it('survive a change of digest through accept', () => {
    const old = setUp().tokens.create();
    expect(setUp({ digest: 'sha512' }).tokens.isValid(old)).toBe(false);
    expect(
      setUp({
        digest: 'sha512',
        accept: [{ format: nativeFormat({ digest: 'sha256' }) }],
      }).tokens.isValid(old),
    ).toBe(true);
  });
});
