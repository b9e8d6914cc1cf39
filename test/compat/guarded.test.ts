import { Controller, Get, Post } from '@nestjs/common';
import {
  fromCookie,
  fromQuery,
  MortalMessage,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { ezToken, gemV0, gemV1, gemV2 } from 'nestjs-mortal-token/compat';
import { describe, expect, it } from 'vitest';
import { boot, platforms } from '../support/apps.js';

@Controller()
class Unmarked {
  constructor(private readonly service: MortalTokenService) {}
  @Get('me') me(@MortalMessage() message) {
    return { message };
  }
  @Get('uncaught') @Public() uncaught() {
    this.service.verify('junk');
  }
}

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const adapter = platforms[platform];

  it.each([gemV2(), gemV1(), gemV0(), ezToken()])('guards with $name tokens', async (format) => {
    const app = await boot({
      adapter,
      controllers: [Unmarked],
      options: { globalGuard: true, format },
    });
    expect((await app.request('/me', { token: app.tokens.create('Zoë 42') })).body).toEqual({
      message: 'Zoë 42',
    });
  });

  it('joins separate values from the query, or from cookies with their cross-origin check', async () => {
    @Controller()
    class Parted {
      @Post() post(@MortalMessage() message) {
        return { message };
      }
    }
    const format = gemV1();
    const joined = (source) => (context) =>
      format.join({
        salt: source('salt')(context),
        expires: source('expires')(context),
        digest: source('digest')(context),
      });
    const app = await boot({
      adapter,
      controllers: [Parted],
      options: { globalGuard: true, format, from: [joined(fromCookie), joined(fromQuery)] },
    });
    const query = String(new URLSearchParams(format.split(app.tokens.create(42))));
    const post = async (path, headers) =>
      (await app.request(path, { method: 'POST', headers })).body;
    const foreign = { 'sec-fetch-site': 'cross-site' };
    expect(await post(`/?${query}`, foreign)).toEqual({ message: '42' });
    expect(await post('/', { cookie: query.replaceAll('&', '; ') })).toEqual({ message: '42' });
    expect(await post('/', { cookie: query.replaceAll('&', '; '), ...foreign })).toMatchObject({
      statusCode: 403,
    });
    expect(await post('/')).toMatchObject({ reason: 'missing' });
  });
});
