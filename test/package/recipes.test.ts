// The docs' examples, run from their own text in an app that has what real apps have.
import { Controller, Get, Post, SerializeOptions, SetMetadata, UseGuards } from '@nestjs/common';
import { ThrottlerModule } from '@nestjs/throttler';
import { Expose } from 'class-transformer';
import {
  CurrentToken,
  MortalGuard,
  MortalToken,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, moduleOf, platforms } from '../support/apps.js';
import { bootRealApp, importExample, RATE_LIMIT, RolesGuard } from '../support/real-app.js';

describe.each(Object.keys(platforms))('on %s', (platform) => {
  const adapter = platforms[platform];

  it("the README's login works", async () => {
    const { AppModule } = await importExample('README.md', 'AccountController');
    const { request } = await bootRealApp({ adapter, imports: [AppModule] });
    const { token } = (await request('/login', { method: 'POST' })).body;
    expect((await request('/me', { token })).body).toEqual({ userId: 42 });

    const refused = await request('/me');
    expect([refused.status, refused.body, refused.headers.get('www-authenticate')]).toEqual([
      401,
      expect.objectContaining({ caught: true, reason: 'missing' }),
      'Bearer realm="api"',
    ]);
    const guesses = Array.from({ length: RATE_LIMIT }, () => request('/me', { token: 'guess' }));
    expect((await Promise.all(guesses)).map(({ status }) => status)).toContain(429);
  });

  it('a token object comes through the serializer and the pipe', async () => {
    class Answer {
      @Expose() token;
    }
    @Controller()
    class Routes {
      constructor(private readonly tokens: MortalTokenService) {}
      @Post('login') @SerializeOptions({ excludeExtraneousValues: true }) logIn() {
        return Object.assign(new Answer(), { token: this.tokens.create('ada') });
      }
      @Get('me') @UseGuards(MortalGuard) me(@CurrentToken() token: MortalToken) {
        return { message: token.message, tokens: [token] };
      }
    }
    const { request } = await bootRealApp({ adapter, options: {}, controllers: [Routes] });
    const { token } = (await request('/login', { method: 'POST' })).body;
    expect((await request('/me', { token })).body).toEqual({ message: 'ada', tokens: [token] });
  });

  it('a reset link works once, and not for being opened', async () => {
    class Users {
      passwordHash = 'old';
      find = async () => ({ id: 1, passwordHash: this.passwordHash });
      setPassword = async (_, password) => void (this.passwordHash = password);
      mail = async (_, link) => void (this.link = new URL(link));
    }
    const UsersModule = moduleOf({ providers: [Users], exports: [Users] });
    const { PasswordModule } = await importExample('docs/links.md', 'PasswordController', {
      Users,
      UsersModule,
    });
    const { app, request } = await bootRealApp({ adapter, options: {}, imports: [PasswordModule] });

    await request('/password/forgot', { json: { email: 'ada@example.com' } });
    const { pathname, search, searchParams } = app.get(Users).link;
    const reset = (password) =>
      request(pathname, { json: { token: searchParams.get('token'), password } });
    expect((await request(pathname + search)).status).toBe(200);
    expect([(await reset('new')).status, (await reset('again')).body.reason]).toEqual([
      201,
      'stale',
    ]);
    expect(app.get(Users).passwordHash).toBe('new');
  });
});

it('a magic link logs in once', async () => {
  const { MagicLinkController } = await importExample('docs/links.md', 'MagicLinkController');
  const options = { scopes: { magic: { singleUse: true } } };
  const { request, tokens } = await bootRealApp({ options, controllers: [MagicLinkController] });
  const link = { method: 'POST', token: await tokens.use('magic').createAsync({ userId: 7 }) };
  expect(tokens.verify((await request('/magic-login', link)).body.token).message).toEqual({
    userId: 7,
  });
  expect((await request('/magic-login', link)).body.reason).toBe('used');
});

describe('a role guard', () => {
  async function statusesOf({ request, tokens }) {
    const callers = [undefined, tokens.create({ role: 'user' }), tokens.create({ role: 'admin' })];
    return Promise.all(callers.map(async (token) => (await request('/', { token })).status));
  }

  it('works as a subclass', async () => {
    const { AdminGuard } = await importExample('docs/scopes-and-routes.md', 'class AdminGuard');
    @Controller()
    class Routes {
      @Get() @UseGuards(AdminGuard) list() {}
    }
    expect(await statusesOf(await bootRealApp({ options: {}, controllers: [Routes] }))).toEqual([
      401, 403, 200,
    ]);
  });

  it('works among global guards', async () => {
    const { AppModule } = await importExample('docs/scopes-and-routes.md', 'ThrottlerGuard', {
      RolesGuard,
    });
    @Controller()
    class Routes {
      @Get() @SetMetadata('role', 'admin') list() {}
      @Get('open') @Public() open() {}
    }
    const imports = [ThrottlerModule.forRoot([{ ttl: 60_000, limit: 9 }]), AppModule];
    const app = await boot({ options: { attachAs: 'user' }, imports, controllers: [Routes] });
    expect([await statusesOf(app), app.logs]).toEqual([[401, 403, 200], []]);
  });
});
