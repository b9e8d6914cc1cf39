import { once } from 'node:events';
import { connect } from 'node:http2';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { All, Controller, Get, Header, Post, Res, UseGuards } from '@nestjs/common';
import {
  CurrentToken,
  fromBearer,
  fromCookie,
  MemoryTokenStore,
  MortalCookies,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenService,
  OptionalToken,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it, vi } from 'vitest';
import { boot, launch, platforms } from '../../support/apps.js';
import { captureWarnings, forge } from '../../support/tokens.js';

@Controller()
@UseGuards(MortalGuard)
class Routes {
  constructor(
    private readonly tokens: MortalTokenService,
    private readonly cookies: MortalCookies,
  ) {}

  @Post('login')
  @Public()
  async login(@Res({ passthrough: true }) response) {
    (response.header ?? response.setHeader).call(response, 'set-cookie', 'theme=dark');
    this.cookies.set(response, await this.tokens.createAsync('ada'));
  }
  @Post('switch') async switch(@Res({ passthrough: true }) response) {
    this.cookies.set(response, await this.tokens.createAsync('bo'));
  }
  @Post('logout') logout(@Res({ passthrough: true }) response) {
    this.cookies.clear(response);
  }
  @All('me') @UseGuards(MortalGuard) @Header('Cache-Control', 'max-age=60') me(
    @MortalMessage() message,
  ) {
    return { message };
  }
  @Get('optional') @OptionalToken() optional(@CurrentToken() token) {
    return { message: token?.message };
  }
  @Get('other') @MortalScope('other') other() {}
}

const renew = { within: '5m', maxLifetime: '2h' };
const cookieOf = (token) => ({ cookie: `sid=${token}` });

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const start = (options = {}) =>
    boot({
      adapter: platforms[platform],
      controllers: [Routes],
      options: {
        cookie: { name: 'sid' },
        scopes: { other: { from: fromCookie('sid'), renew } },
        ...options,
      },
    });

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

  it('reads the cookie ahead of the bearer header, among broken neighbours', async () => {
    const { request, tokens } = await start();
    const token = tokens.create('bearer');
    for (const cookie of [
      `a=%E0%A4%A; junk; =x; b="; __proto__=1; sid=${tokens.create('cookie')};`,
      `sid="${tokens.create('cookie')}"`,
    ]) {
      expect((await request('/me', { token, headers: { cookie } })).body).toEqual({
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

  it('refuses a cookie on a cross-origin unsafe request', async () => {
    const { request, tokens, url } = await start({
      trustedOrigins: ['https://App.example.com/', 'capacitor://localhost'],
    });
    const token = tokens.create();
    const evil = 'https://evil.example';
    for (const [method, headers, status] of [
      ['POST', {}, 200],
      ['POST', { 'sec-fetch-site': 'same-origin', origin: 'https://behind-a-proxy.example' }, 200],
      ['POST', { 'sec-fetch-site': 'none' }, 200],
      ['POST', { 'sec-fetch-site': 'cross-site', origin: 'https://app.example.com' }, 200],
      ['POST', { origin: 'capacitor://localhost' }, 200],
      ['POST', { origin: url }, 200],
      ...['GET', 'HEAD', 'OPTIONS'].map((safe) => [
        safe,
        { 'sec-fetch-site': 'cross-site', origin: evil },
        200,
      ]),
      ...['POST', 'PUT', 'PATCH', 'DELETE'].map((unsafe) => [unsafe, { origin: evil }, 403]),
      ['POST', { 'sec-fetch-site': 'cross-site', origin: url }, 403],
      ['POST', { 'sec-fetch-site': 'same-site' }, 403],
      ['POST', { origin: 'null' }, 403],
      ['POST', { origin: 'http://127.0.0.1:1' }, 403],
      ['POST', { origin: 'https://app.example.com.evil.example' }, 403],
    ]) {
      expect(
        (await request('/me', { method, headers: { ...cookieOf(token), ...headers } })).status,
        JSON.stringify([method, headers]),
      ).toBe(status);
    }
    expect(
      (
        await request('/me', {
          method: 'POST',
          token,
          headers: { origin: evil, cookie: 'sid=; theme=dark' },
        })
      ).status,
    ).toBe(200);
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

  it('spends nothing for a cross-origin request', async () => {
    const { request, tokens } = await start({ singleUse: true });
    const headers = cookieOf(await tokens.createAsync());
    expect(
      (await request('/me', { method: 'POST', headers: { ...headers, origin: 'null' } })).body,
    ).toMatchObject({ statusCode: 403, reason: 'cross-origin' });
    expect((await request('/me', { method: 'POST', headers })).status).toBe(200);
  });

  it('renews once, when due, where the token came from, and out of caches', async () => {
    const store = new MemoryTokenStore();
    const extend = vi.spyOn(store, 'extend');
    const { request, tokens, clock } = await start({ renew, store, revocable: true });
    const token = await tokens.createAsync('ada');
    const sent = async (init) => {
      const { headers } = await request('/me', init);
      return [headers.getSetCookie(), headers.get('mortal-token'), headers.get('cache-control')];
    };

    clock.advance(3299.999);
    expect(await sent({ token })).toEqual([[], null, 'max-age=60']);
    clock.advance(0.001);
    expect(await sent({ headers: cookieOf(token) })).toEqual([
      [expect.stringMatching(/^sid=mt1.*Max-Age=3600/)],
      null,
      'no-store',
    ]);
    expect(extend).toHaveBeenCalledOnce();
    const [cookies, renewed, caching] = await sent({ token });
    expect([cookies, caching]).toEqual([[], 'no-store']);
    expect(await tokens.verifyAsync(renewed)).toMatchObject({
      id: token.id,
      message: 'ada',
      ttl: 3600,
    });

    clock.advance(3500);
    const [, last] = await sent({ token: renewed });
    clock.advance(200);
    expect(await sent({ token: last })).toEqual([[], null, 'max-age=60']);
  });

  it('lets a handler that sets or clears the cookie win over renewal', async () => {
    const { request, tokens, clock } = await start({ renew });
    const headers = cookieOf(tokens.create('ada'));
    clock.advance(3500);
    const linesOf = async (path) =>
      (await request(path, { method: 'POST', headers })).headers.getSetCookie();
    expect(await linesOf('/logout')).toEqual([expect.stringMatching(/^sid=; Max-Age=0/)]);
    expect(
      (await linesOf('/switch')).map((line) => tokens.verify(line.split(/[=;]/)[1]).message),
    ).toEqual(['bo']);
  });

  it("never moves a cookie's token into a header, and renews no refused or single-use token", async () => {
    captureWarnings();
    const { request, tokens, clock } = await start({ renew, singleUse: true });
    const [other, link, form] = [
      tokens.use('other').create(),
      await tokens.createAsync(),
      tokens.use('other').create(1, { ttl: 5 }),
    ];
    clock.advance(3500);
    const answers = [
      await request('/other', { headers: cookieOf(other) }),
      await request('/me', { token: link }),
      await request('/other', { headers: cookieOf(form) }),
    ];
    expect(
      answers.map(({ status, headers }) => [
        status,
        headers.get('mortal-token'),
        headers.get('set-cookie'),
      ]),
    ).toEqual([
      [200, null, null],
      [200, null, null],
      [401, null, null],
    ]);
  });

  it('sends no renewal when a revocation or a store failure comes between check and renewal', async () => {
    const store = new MemoryTokenStore();
    const { request, tokens, clock } = await start({ renew, store, revocable: true });
    const token = await tokens.createAsync();
    clock.advance(3500);
    vi.spyOn(store, 'extend').mockRejectedValueOnce(new Error('down'));
    expect((await request('/me', { token })).status).toBe(503);
    vi.spyOn(store, 'status').mockImplementationOnce(
      async () => (await tokens.revoke(token), 'alive'),
    );
    const { body, headers } = await request('/me', { token });
    expect([body.reason, headers.get('mortal-token')]).toEqual(['revoked', null]);
  });
});

it('compares the origin with :authority over HTTP/2', async () => {
  const adapter = () => new FastifyAdapter({ http2: true });
  const { url, tokens } = await boot({
    adapter,
    controllers: [Routes],
    options: { cookie: { name: 'sid' }, scopes: { other: {} } },
  });
  const session = connect(url);
  const statuses = [];
  for (const origin of [url, 'https://evil.example']) {
    const stream = session
      .request({ ':method': 'POST', ':path': '/switch', origin, ...cookieOf(tokens.create()) })
      .end()
      .resume();
    statuses.push((await once(stream, 'response'))[0][':status']);
  }
  session.destroy();
  expect(statuses).toEqual([201, 403]);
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

it.each([
  [{ name: '__Host-sid', secure: false }, 'secure'],
  [{ name: '__host-sid', domain: 'example.com' }, 'domain'],
  [{ name: '__Host-sid', path: '/app' }, 'path'],
  [{ name: '__Secure-sid', secure: false }, 'secure'],
  [{ name: 'sid', sameSite: 'none', secure: false }, 'secure'],
  [{ name: 'sid', partitioned: true, secure: false }, 'secure'],
  [{ name: 'sid', sameSite: true }, 'sameSite'],
  [{ name: 'sid', path: '/a;b' }, 'path'],
  [{ name: 'sid', path: 'app' }, 'path'],
  [{ name: 'sid', domain: 'a\r\nb' }, 'domain'],
  [{ name: 'sid', maxAge: 0 }, 'maxAge'],
  [{ name: 'a b' }, 'name'],
  [{}, 'name'],
])('stops the boot for the cookie %j', async (cookie, option) => {
  await expect(launch({ options: { cookie } })).rejects.toThrow(
    `Scope "default": "cookie.${option}" must`,
  );
});

it.each([
  { name: '__Host-sid' },
  { name: 'sid', secure: false, path: '/app', domain: 'example.com' },
])('boots with the cookie %j', async (cookie) => {
  expect((await boot({ options: { cookie } })).logs).toEqual([]);
});

it.each(
  [
    'https://a.example',
    ['*'],
    ['null'],
    ['a.example'],
    ['https://*.a.example'],
    ['https://a.example/app'],
    [undefined],
  ].map((each) => [each]),
)('stops the boot for the trustedOrigins %j', async (trustedOrigins) => {
  await expect(launch({ options: { trustedOrigins } })).rejects.toThrow('"trustedOrigins" must be');
});
