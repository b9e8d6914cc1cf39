import { Controller, ForbiddenException, Get } from '@nestjs/common';
import {
  MortalExceptionFilter,
  MortalMessage,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, platforms } from '../../support/apps.js';
import { forge } from '../../support/tokens.js';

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

  it('guards all with globalGuard, and refuses through exceptionFactory', async () => {
    const exceptionFactory = (error, context) =>
      error.reason === 'forged'
        ? undefined
        : new ForbiddenException(`${error.reason} over ${context.getType()}`);
    const app = await boot({
      adapter,
      controllers: [Unmarked],
      options: { globalGuard: true, exceptionFactory },
    });
    expect((await app.request('/me')).body).toMatchObject({
      statusCode: 403,
      message: 'missing over http',
    });
    expect((await app.request('/uncaught')).body).toMatchObject({
      statusCode: 403,
      message: 'malformed over http',
    });
    expect((await app.request('/me', { token: forge(app.tokens.create()) })).status).toBe(401);
    expect((await app.request('/me', { token: app.tokens.create(1) })).body).toEqual({
      message: 1,
    });
  });

  it('answers 401 if exceptionFactory hands its error back, or a catch-all filter hands it on', async () => {
    const setup = {
      adapter,
      controllers: [Unmarked],
      options: { globalGuard: true, exceptionFactory: (error) => error },
    };
    const prepare = (app) =>
      app.useGlobalFilters({
        catch: (error, host) => app.get(MortalExceptionFilter).catch(error, host),
      });
    for (const app of [await boot(setup), await boot({ ...setup, prepare })]) {
      expect((await app.request('/me')).body).toMatchObject({ statusCode: 401, reason: 'missing' });
    }
  });
});
