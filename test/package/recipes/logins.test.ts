import { Controller, Get, Post, UseGuards } from '@nestjs/common';
import { MortalGuard, MortalMessage, RequireRecentLogin } from 'nestjs-mortal-token';
import { describe, expect, it, vi } from 'vitest';
import { moduleOf, platforms } from '../../support/apps.js';
import { fetchIn, useBrowser } from '../../support/browser.js';
import { cookiesOf } from '../../support/login-app.js';
import { chromium } from '../../support/programs.js';
import { bootRealApp, importExample } from '../../support/real-app.js';

@Controller()
class Routes {
  @Get() page() {
    return 'A page';
  }
  @Get('me') @UseGuards(MortalGuard) me(@MortalMessage() login) {
    return login;
  }
  @Post('email') @UseGuards(MortalGuard) @RequireRecentLogin('5m') email() {}
}

function skipAhead(minutes) {
  const now = Date.now() + minutes * 60_000;
  vi.spyOn(Date, 'now').mockReturnValue(now);
}

describe.skipIf(!chromium)('in a browser', () => {
  const open = useBrowser();

  it.each(Object.keys(platforms))('a site logs in, remembers and logs out on %s', async (name) => {
    const { AppModule } = await importExample('docs/browsers.md', 'SessionController');
    const { url, tokens } = await bootRealApp({
      adapter: platforms[name],
      imports: [AppModule],
      controllers: [Routes],
    });
    const page = await open(url);
    async function daysKept(remember) {
      await fetchIn(page, '/login', { remember });
      const [{ expires }] = await page.context().cookies();
      return expires < 0 ? 'none' : Math.round((expires - Date.now() / 1000) / 86_400);
    }
    expect([await daysKept(true), await daysKept(false), await daysKept('on')]).toEqual([
      30,
      'none',
      'none',
    ]);
    expect([await fetchIn(page, '/me'), (await tokens.list(42)).length]).toEqual([
      { status: 200, userId: 42 },
      1,
    ]);
    await fetchIn(page, '/logout', {});
    expect([await page.context().cookies(), await tokens.list(42)]).toEqual([[], []]);
  });

  it('a refresh cookie logs in, refreshes, and logs out with no access token', async () => {
    const { CookiePairController, refresh } = await importExample(
      'docs/refresh-tokens.md',
      'CookiePairController',
    );
    const { url, tokens, logs, clock } = await bootRealApp({
      options: { refresh },
      controllers: [CookiePairController, Routes],
    });
    const page = await open(url);
    await fetchIn(page, '/session/login', {});
    // As if a refresh's reply had found the page closed.
    await tokens.refresh((await page.context().cookies())[0].value);
    clock.advance(3600);
    const answer = await fetchIn(page, '/session/refresh', {});
    expect(answer).toEqual({ status: 201, accessToken: expect.any(String) });
    expect(await page.context().cookies()).toMatchObject([{ path: '/session', httpOnly: true }]);
    await fetchIn(page, '/session/logout', {});
    expect([
      await page.context().cookies(),
      (await tokens.recoverAsync(answer.accessToken)).reason,
      logs,
    ]).toEqual([[], 'revoked', []]);
  });
});

it('loadUser keeps out the banned, and an old login changes no address', async () => {
  class Users {
    find = async (id) => [null, { name: 'Ada' }, { name: 'Eve', isBanned: true }][id];
  }
  const UsersModule = moduleOf({ providers: [Users], exports: [Users] });
  const { AppModule } = await importExample('docs/users.md', 'ProfileController', {
    Users,
    UsersModule,
  });
  const { request, tokens } = await bootRealApp({ imports: [AppModule] });
  async function me(userId) {
    const { body } = await request('/me', { token: tokens.create({ userId }) });
    return body.name ?? body.reason;
  }
  expect(await Promise.all([1, 0, 2].map(me))).toEqual(['Ada', 'stale', 'stale']);

  const change = { method: 'POST', token: tokens.create({ userId: 1 }) };
  expect((await request('/email', change)).status).toBe(201);
  skipAhead(6);
  expect((await request('/email', change)).body.detail).toBe('login-too-old');
});

it("the sessions example lists a user's devices, and logs them out", async () => {
  const { AppModule } = await importExample('docs/sessions.md', 'SessionsController');
  const { request } = await bootRealApp({ imports: [AppModule] });
  const logIn = async (agent) =>
    (await request('/login', { method: 'POST', headers: { 'user-agent': agent } })).body.token;
  const [, , token] = [await logIn('Tablet'), await logIn('Phone'), await logIn('Laptop')];
  const list = async () => (await request('/sessions', { token })).body;
  const devices = async () => (await list()).map(({ details }) => details.device);

  expect(
    (await request(`/sessions/${(await list())[1].id}`, { token, method: 'DELETE' })).body,
  ).toEqual({ ended: true });
  expect(await devices()).toEqual(['Laptop', 'Tablet']);
  await request('/sessions', { token, method: 'DELETE' });
  expect(await devices()).toEqual(['Laptop']);
  await request('/logout', { token, method: 'POST' });
  expect((await list()).reason).toBe('revoked');
});

describe("the refresh example's client", () => {
  async function start() {
    const { AppModule } = await importExample('docs/refresh-tokens.md', 'class PairController');
    const { createClient } = await importExample('docs/refresh-tokens.md', 'createClient');
    const app = await bootRealApp({ imports: [AppModule], controllers: [Routes] });
    const pair = (await app.request('/login', { method: 'POST' })).body;
    const refresh = vi.spyOn(app.tokens, 'refresh');
    return { ...app, pair, refresh, call: createClient(app.url, pair) };
  }

  it('refreshes once for many requests, and ends at a logout', async () => {
    const { pair, refresh, call } = await start();
    expect(Object.keys(pair)).toEqual(['accessToken', 'refreshToken', 'expiresIn']);
    skipAhead(16);
    const responses = await Promise.all(Array.from({ length: 5 }, () => call('/me')));
    expect([responses.map(({ status }) => status), refresh.mock.calls.length]).toEqual([
      Array(5).fill(200),
      1,
    ]);
    await call('/logout', { method: 'POST' });
    await expect(call('/me')).rejects.toThrow('Log in again');
  });

  it('goes on when a reply is lost, at once or hours later', async () => {
    const { request, pair, tokens, refresh, call } = await start();
    await request('/refresh', { json: { refreshToken: pair.refreshToken } });
    skipAhead(180);
    refresh.mockImplementationOnce(async (token) => Promise.reject(await tokens.refresh(token)));
    expect((await call('/me')).status).toBe(200);
    skipAhead(16);
    expect((await call('/me')).status).toBe(200);
  });

  it('does not refresh for a login that is too old', async () => {
    const { refresh, call } = await start();
    skipAhead(6);
    const { detail } = await (await call('/email', { method: 'POST' })).json();
    expect([detail, refresh.mock.calls]).toEqual(['login-too-old', []]);
  });
});

it.each(Object.keys(platforms))('a magic link says so in another browser, on %s', async (name) => {
  const links = [];
  const { MagicLinkController, magic } = await importExample('docs/links.md', 'MagicLink', {
    findUser: async (email) => (email === 'ada@example.com' ? { id: 7 } : null),
    mail: async (_, link) => void links.push(link.replace('https://example.com', '')),
  });
  const { request } = await bootRealApp({
    adapter: platforms[name],
    options: { cookie: { name: 'sid' }, scopes: { magic } },
    controllers: [MagicLinkController, Routes],
  });
  const ask = (email) => request('/magic', { json: { email } });
  const [own, other] = [await ask('ada@example.com'), await ask('nobody@example.com')];
  expect([other.status, cookiesOf(other).cookie.length]).toEqual([
    own.status,
    cookiesOf(own).cookie.length,
  ]);

  const click = (headers) => request(links[0], { headers, redirect: 'manual' });
  for (const headers of [{}, cookiesOf(other)]) {
    expect((await click(headers)).body.message).toContain('in the browser that asked');
  }
  const headers = cookiesOf(await click(cookiesOf(own)));
  expect((await request('/me', { headers })).body).toEqual({ userId: 7 });
  expect((await click(cookiesOf(own))).body.message).toBe('Ask for a new link');
});
