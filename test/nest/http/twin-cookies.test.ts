import { Controller, Get, Post, Query, Res, UseGuards } from '@nestjs/common';
import {
  fromCookie,
  MortalCookies,
  MortalGuard,
  MortalMessage,
  MortalTokenService,
  OptionalToken,
} from 'nestjs-mortal-token';
import { chromium as playwright } from 'playwright-core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot, platforms } from '../../support/apps.js';
import { cookieApp, renew } from '../../support/cookie-app.js';
import { chromium } from '../../support/programs.js';
import { forge } from '../../support/tokens.js';

const cookiesOf = (...tokens) => ({
  headers: { cookie: tokens.map((token) => `sid=${token}`).join('; ') },
});

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const start = cookieApp(platform);

  it.each([{}, { cookie: undefined, from: (context) => fromCookie('sid')(context) }])(
    'the good cookie with the newest login wins (%#)',
    async (options) => {
      const { request, tokens, clock } = await start({ revocable: true, renew, ...options });
      const login = (name) => (clock.advance(1), tokens.createAsync(name));
      const [ann, bob, revoked] = [await login('ann'), await login('bob'), await login('cy')];
      await tokens.revoke(revoked);
      const annRenewed = await tokens.renewAsync(ann);
      const who = async (...sent) => {
        const { body } = await request('/me', cookiesOf(...sent));
        return body.reason ?? body.message;
      };
      expect([
        await who(ann, bob),
        await who(bob, annRenewed),
        await who('', forge(bob), revoked, ann),
        await who('junk', revoked, forge(bob)),
      ]).toEqual(['bob', 'bob', 'ann', 'revoked']);
    },
  );

  it('of one login, the newest renewal wins', async () => {
    const { request, tokens, clock } = await start({ renew });
    const first = tokens.create('ada');
    clock.advance(3500);
    const renewed = await tokens.renewAsync(first);
    for (const sent of [cookiesOf(first, renewed), cookiesOf(renewed, first)]) {
      // The older would be due, and so be renewed over the newer.
      const { body, headers } = await request('/me', sent);
      expect([body.message, headers.getSetCookie()]).toEqual(['ada', []]);
    }
  });

  it('no more than eight are tried', async () => {
    const bindTo = vi.fn(() => 'hash');
    const { request, tokens } = await start({ bindTo });
    const many = await Promise.all(Array.from({ length: 30 }, () => tokens.createAsync()));
    bindTo.mockClear().mockReturnValue('changed');
    expect((await request('/me', cookiesOf(...many))).body.reason).toBe('stale');
    expect(bindTo).toHaveBeenCalledTimes(8);
  });

  it('set and clear expire the host-only twin, first', async () => {
    const { request, tokens } = await start({ cookie: { name: 'sid', domain: 'example.com' } });
    for (const path of ['/switch', '/logout']) {
      const { headers } = await request(path, { method: 'POST', token: tokens.create() });
      expect([headers.getSetCookie(), headers.get('cache-control')]).toEqual([
        [
          expect.stringMatching(/^sid=; Max-Age=0; Path=\/; Expires/),
          expect.stringContaining('Domain=example.com'),
        ],
        'no-store',
      ]);
    }
  });
});

it.skipIf(!chromium)(
  'a browser that has the cookie from before "domain" logs out and in',
  async () => {
    @Controller()
    class Pages {
      constructor(
        private readonly tokens: MortalTokenService,
        private readonly cookies: MortalCookies,
      ) {}
      @Get('me') @UseGuards(MortalGuard) @OptionalToken() me(@MortalMessage() user) {
        return user ?? 'nobody';
      }
      @Post('as') as(@Res({ passthrough: true }) response, @Query('user') user) {
        if (user) this.cookies.set(response, this.tokens.create(user));
        else this.cookies.clear(response);
      }
    }
    const siteWith = async (domain) => {
      const { url } = await boot({
        controllers: [Pages],
        options: { cookie: { name: 'sid', secure: false, domain } },
      });
      return url.replace('127.0.0.1', 'www.shop.localhost');
    };
    const [before, after] = [await siteWith(undefined), await siteWith('shop.localhost')];
    const browser = await playwright.launch({
      executablePath: chromium,
      args: ['--disable-gpu', '--disable-quic'],
    });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();

    async function become(site, user) {
      await page.goto(`${site}/me`);
      return page.evaluate(async (name) => {
        await fetch(`/as?user=${name}`, { method: 'POST' });
        return (await fetch('/me')).text();
      }, user);
    }
    expect([await become(before, 'ann'), await become(after, '')]).toEqual(['ann', 'nobody']);
    expect([
      await become(before, 'ann'),
      await become(after, 'bob'),
      await become(after, ''),
    ]).toEqual(['ann', 'bob', 'nobody']);
  },
);
