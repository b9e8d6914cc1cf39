import { Controller, Get, Header, Query, Res, UseGuards } from '@nestjs/common';
import { fromBearer, fromHeader, fromParam, fromQuery, MortalGuard } from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, platforms } from '../../support/apps.js';

const FORMS = {
  object: (pairs) => [{ ...Object.fromEntries(pairs), Link: ['<a>', '<b>'] }],
  flat: (pairs) => [pairs.flat()],
  pairs: (pairs) => [pairs],
  'after a phrase': (pairs) => ['Fine', pairs.flat()],
};

@Controller()
@UseGuards(MortalGuard)
class Routes {
  @Get(['plain', 'plain/:token']) plain() {}
  @Get('own') @Header('Cache-Control', 'public, max-age=5') own() {}
  @Get('raw') raw(@Res() response) {
    (response.raw ?? response).end();
  }
  @Get('by-hand') byHand(@Res() response, @Query('form') form, @Query('caching') caching) {
    const pairs = [
      ['Cache-Control', caching],
      ['CDN-Cache-Control', 'max-age=60'],
      ['Link', '<a>'],
      ['Link', '<b>'],
    ];
    (response.raw ?? response).writeHead(200, ...FORMS[form](pairs)).end();
  }
}

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const start = (options) => boot({ adapter: platforms[platform], controllers: [Routes], options });
  const cachingOf = ({ headers }) =>
    ['cache-control', 'cdn-cache-control', 'link'].map((name) => headers.get(name));

  it('a renewal stays out of caches, however writeHead is called', async () => {
    const { request, tokens } = await start({ renew: {} });
    for (const form of Object.keys(FORMS)) {
      const token = tokens.create(1, { ttl: 60 });
      const response = await request(`/by-hand?form=${form}&caching=public,max-age=60`, { token });
      expect(cachingOf(response), form).toEqual(['no-store', null, '<a>, <b>']);
    }
  });

  it('the response to a token in a cookie or a header is private, unless the handler says otherwise', async () => {
    const from = [fromHeader('x-api-key'), (context) => context.getArgByIndex(0).headers['x-own']];
    const { request, tokens } = await start({ cookie: { name: 'login' }, from });
    const token = tokens.create().text;
    for (const headers of [
      { cookie: `login=${token}` },
      { 'x-api-key': token },
      { 'x-own': token },
    ]) {
      const answers = await Promise.all(
        ['/plain', '/raw', '/own'].map((path) => request(path, { headers })),
      );
      expect(answers.map((answer) => cachingOf(answer)[0])).toEqual([
        'private',
        'private',
        'public, max-age=5',
      ]);
    }
  });

  it('the response to a token in the address is private', async () => {
    const from = [fromParam(), (context) => fromQuery()(context), fromBearer()];
    const { request, tokens } = await start({ from });
    const token = tokens.create();
    const caching = async (...args) => cachingOf(await request(...args))[0];
    expect([
      await caching(`/plain?token=${token}`),
      await caching(`/plain/${token}`),
      await caching('/plain', { token }),
    ]).toEqual(['private', 'private', null]);

    for (const [given, sent] of [
      ['Public, max-age=60, s-maxage=600', 'private, max-age=60'],
      ['private="a, b", immutable', 'private, immutable'],
      ['no-store', 'no-store'],
    ]) {
      expect(await caching(`/by-hand?form=flat&token=${token}&caching=${given}`)).toBe(sent);
    }
  });
});

it('keeps what sendFile says, which it says only where no header is set', async () => {
  @Controller()
  @UseGuards(MortalGuard)
  class Files {
    @Get() file(@Res() response) {
      response.sendFile('LICENSE', { root: '.', maxAge: '1h' });
    }
  }
  const { request, tokens } = await boot({
    controllers: [Files],
    options: { cookie: { name: 'login' } },
  });
  const { headers } = await request('/', { headers: { cookie: `login=${tokens.create()}` } });
  expect(headers.get('cache-control')).toBe('public, max-age=3600');
});
