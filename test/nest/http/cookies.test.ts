import { fromBearer, fromCookie, MemoryTokenStore, MortalCookies } from 'nestjs-mortal-token';
import { describe, expect, it, vi } from 'vitest';
import { boot, platforms } from '../../support/apps.js';
import { cookieApp, cookieOf, renew } from '../../support/cookie-app.js';
import { forge } from '../../support/tokens.js';

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const start = cookieApp(platform);

  it("sets a safe cookie for the token's lifetime, and keeps the others", async () => {
    const { request } = await start();
    const { headers } = await request('/login', { method: 'POST' });
    expect(headers.getSetCookie()).toEqual([
      'theme=dark',
      expect.stringMatching(
        /^sid=mt1\.[\w.-]+; Max-Age=3600; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
      ),
    ]);
    expect(headers.get('cache-control')).toBe('no-store');
  });

  it('sets and clears with the same attributes', async () => {
    const cookie = {
      name: 'sid',
      domain: 'example.com',
      path: '/app',
      httpOnly: false,
      sameSite: 'None',
      partitioned: true,
      maxAge: 'session',
    };
    const { request, tokens } = await start({ cookie });
    const lineOf = async (path) =>
      (await request(path, { method: 'POST', token: tokens.create() })).headers
        .getSetCookie()
        .at(-1);
    expect(await lineOf('/login')).toMatch(
      /^sid=[\w.-]+; Domain=example.com; Path=\/app; Secure; Partitioned; SameSite=None$/,
    );
    expect(await lineOf('/logout')).toBe(
      'sid=; Max-Age=0; Domain=example.com; Path=/app; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Secure; Partitioned; SameSite=None',
    );
  });

  it('reads the cookie among broken neighbours', async () => {
    const { request, tokens } = await start();
    const token = tokens.create('bearer');
    for (const cookie of [
      `a=%E0%A4%A; junk; =x; b="; __proto__=1; sid=${tokens.create('cookie')};`,
      `sid="${tokens.create('cookie')}"`,
    ]) {
      expect((await request('/me', { headers: { cookie } })).body).toEqual({
        message: 'cookie',
      });
    }
    expect((await request('/me', { token, headers: { cookie: 'sid=; other=1' } })).body).toEqual({
      message: 'bearer',
    });
  });

  it('counts a dead cookie as none only where a token is optional', async () => {
    const { request, tokens } = await start();
    for (const dead of [tokens.create(1, { ttl: 0 }), forge(tokens.create())]) {
      const headers = cookieOf(dead);
      expect((await request('/optional', { headers })).body).toEqual({});
      expect((await request('/optional', { headers, token: tokens.create(2) })).body).toEqual({
        message: 2,
      });
      expect((await request('/optional', { headers, token: dead })).status).toBe(401);
      expect((await request('/me', { headers })).body.reason).toMatch(/expired|forged/);
    }
    expect((await request('/optional', { headers: cookieOf(tokens.create(3)) })).body).toEqual({
      message: 3,
    });
  });

  it('keeps 403 and 503 from exceptionFactory', async () => {
    const store = new MemoryTokenStore();
    const { request, tokens } = await start({
      store,
      revocable: true,
      exceptionFactory: () => new Error('Mine'),
    });
    const token = await tokens.createAsync();
    expect(
      (await request('/me', { method: 'POST', headers: { ...cookieOf(token), origin: 'null' } }))
        .status,
    ).toBe(403);
    vi.spyOn(store, 'status').mockRejectedValue(new Error('down'));
    expect((await request('/me', { token })).status).toBe(503);
  });

  it('tells a second cookie, and a cookie that was looked for in vain, from its own', async () => {
    const from = (context) => fromCookie('old')(context) ?? fromBearer()(context);
    const { request, tokens, clock } = await start({ renew, from });
    const token = tokens.create();
    clock.advance(3500);
    const { status, headers } = await request('/me', { headers: { cookie: `old=${token}` } });
    expect([status, headers.get('set-cookie'), headers.get('mortal-token')]).toEqual([
      200,
      null,
      null,
    ]);
    expect(
      (await request('/me', { method: 'POST', token, headers: { origin: 'null' } })).status,
    ).toBe(200);
  });
});

it('throws for a cookie over 4096 bytes, a scope with no cookie, and text in place of a token', async () => {
  const { app, tokens } = await boot({
    options: { cookie: { name: 'sid' }, scopes: { plain: {} } },
  });
  const cookies = app.get(MortalCookies);
  expect(() => cookies.set({}, tokens.create('x'.repeat(3000)))).toThrow(
    'browsers drop one over 4096',
  );
  expect(() => cookies.clear({}, 'plain')).toThrow('Scope "plain": "cookie" must be set');
  expect(() => cookies.set({}, String(tokens.create()))).toThrow('takes a MortalToken');
});
