import { MortalTokenError } from 'nestjs-mortal-token/core';
import { describe, expect, it } from 'vitest';
import { forge, outcome, setUp } from '../support/tokens.js';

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
