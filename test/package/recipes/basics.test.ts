// The docs' examples, run from their own text in an app that has what real apps have.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import {
  Controller,
  Get,
  Logger,
  Post,
  SerializeOptions,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ThrottlerModule } from '@nestjs/throttler';
import { Expose } from 'class-transformer';
import {
  CurrentToken,
  MortalGuard,
  MortalScope,
  MortalToken,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { boot, moduleOf, platforms } from '../../support/apps.js';
import { databases } from '../../support/databases.js';
import { startPostgres } from '../../support/postgres.js';
import { initdb } from '../../support/programs.js';
import { bootRealApp, importExample, RATE_LIMIT, RolesGuard } from '../../support/real-app.js';
import { otherSecret, secret } from '../../support/tokens.js';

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

  it('a reset link works once, also with no password yet', async () => {
    class Users {
      passwordHash = null;
      find = async () => ({ id: 1, email: 'ada@example.com', passwordHash: this.passwordHash });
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
    const { pathname, searchParams } = app.get(Users).link;
    const reset = (password) =>
      request(pathname, { json: { token: searchParams.get('token'), password } });
    expect([(await reset('new')).status, (await reset('again')).body.reason]).toEqual([
      201,
      'stale',
    ]);
    expect(app.get(Users).passwordHash).toBe('new');
  });
});

it('a mailed link answers 422, and a login 401', async () => {
  @Controller()
  @UseGuards(MortalGuard)
  class Routes {
    @Post() @MortalScope('confirmEmail') confirm() {}
    @Get() me() {}
  }
  const scopes = { ...(await importExample('docs/scopes-and-routes.md', 'confirmEmail')) };
  const { request, tokens } = await bootRealApp({ options: { scopes }, controllers: [Routes] });
  const token = tokens.use('confirmEmail').create(1, { ttl: 0 });
  expect(await request('/', { json: { token } })).toMatchObject({
    status: 422,
    body: { link: 'expired', diedAt: token.expiresAt.toISOString() },
  });
  expect((await request('/')).status).toBe(401);
});

it('the audit log warns of a theft, across a rotation of the secret', async () => {
  const { onEvent } = await importExample('docs/security.md', 'MortalTokenEvent');
  const log = vi.spyOn(Logger.prototype, 'log');
  const { tokens, logs } = await bootRealApp({
    options: { onEvent, subject: String, refresh: { grace: 0 } },
  });
  const { refreshToken } = await tokens.createPair(7);
  tokens.setSecret([otherSecret, secret]);
  await tokens.refresh(refreshToken);
  await expect(tokens.refresh(refreshToken)).rejects.toMatchObject({ reason: 'used' });
  expect(logs).toEqual([expect.stringContaining('A refresh token of user 7 was copied')]);
  expect(log).toHaveBeenCalledWith(expect.stringContaining('"refreshed"'));
});

it('forTesting serves a guarded controller, with a new secret each time', async () => {
  @Controller()
  class AppController {
    constructor(readonly tokens: MortalTokenService) {}
    @Get() @UseGuards(MortalGuard) me() {}
  }
  const compile = async () =>
    (await importExample('docs/testing.md', 'forTesting', { AppController })).module.get(
      AppController,
    ).tokens;
  const [one, other] = [await compile(), await compile()];
  expect([one.isValid(one.create()), other.isValid(one.create())]).toEqual([true, false]);
});

it("scopes work beside another package's global guard and @Public()", async () => {
  const TheirPublic = () => SetMetadata('theirs', true);
  const theirGuard = {
    canActivate: (context) =>
      Reflect.hasMetadata('theirs', context.getHandler()) ||
      'x-user' in context.switchToHttp().getRequest().headers,
  };
  @Controller()
  class Routes {
    @Get('users') users() {}
    @Get('holders') @TheirPublic() @UseGuards(MortalGuard) @MortalScope('invite') holders() {}
    @Get('both') @UseGuards(MortalGuard) @MortalScope('invite') both() {}
  }
  const providers = [{ provide: APP_GUARD, useValue: theirGuard }];
  const { request, tokens, logs } = await boot({
    options: { scopes: { invite: {} } },
    controllers: [Routes],
    providers,
  });
  const [token, headers] = [tokens.use('invite').create(), { 'x-user': 'ada' }];
  const whoGetsIn = (path) =>
    Promise.all(
      [{ headers }, { token }, { headers, token }].map(
        async (caller) => (await request(path, caller)).status === 200,
      ),
    );
  expect([
    await whoGetsIn('/users'),
    await whoGetsIn('/holders'),
    await whoGetsIn('/both'),
    logs,
  ]).toEqual([[true, false, true], [false, true, true], [false, false, true], []]);
});

describe('a role guard', () => {
  async function statusesOf({ request, tokens }) {
    const callers = [undefined, tokens.create({ role: 'user' }), tokens.create({ role: 'admin' })];
    return Promise.all(callers.map(async (token) => (await request('/', { token })).status));
  }

  it('works as a subclass', async () => {
    const { AdminGuard } = await importExample('docs/users.md', 'class AdminGuard');
    @Controller()
    class Routes {
      @Get() @UseGuards(AdminGuard) list() {}
    }
    expect(await statusesOf(await bootRealApp({ options: {}, controllers: [Routes] }))).toEqual([
      401, 403, 200,
    ]);
  });

  it('works among global guards', async () => {
    const { AppModule } = await importExample('docs/users.md', 'ThrottlerGuard', {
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

it.skipIf(!initdb)(
  'the PostgreSQL example gets over connections that have gone silent',
  async () => {
    const server = await startPostgres();
    const links = [];
    const proxy = createServer((near) => {
      const far = connect(`${server.folder}/.s.PGSQL.5432`).on('error', () => {});
      near
        .on('error', () => {})
        .on('close', () => far.destroy())
        .pipe(far)
        .pipe(near);
      links.push([near, far]);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    vi.stubEnv('DATABASE_URL', `postgres://postgres@127.0.0.1:${proxy.address().port}/postgres`);
    const { tokenModule, pool } = await importExample(
      'docs/several-servers.md',
      'PostgresTokenStore',
    );
    onTestFinished(async () => (await pool.end(), proxy.close(), server.stop()));
    const { tokens } = await bootRealApp({ imports: [tokenModule] });
    const logIns = () => Array.from({ length: 20 }, () => tokens.createAsync());
    const [token] = await Promise.all(logIns());

    for (const [near, far] of links) far.unpipe(near);
    await Promise.allSettled(logIns());
    await expect.poll(() => tokens.verifyAsync(token), { timeout: 20_000 }).toBeDefined();
    expect(links.length).toBeGreaterThan(4);
  },
);

const ADDRESSES = {
  SQLite: ['SqliteTokenStore', ({ path }) => path],
  MariaDB: [
    'MysqlTokenStore',
    ({ address }) => `mysql://root@localhost/app?socketPath=${address.socketPath}`,
  ],
  MongoDB: ['MongoTokenStore', ({ url }) => url],
};
for (const [name, [text, addressOf]] of Object.entries(ADDRESSES)) {
  it.skipIf(!databases[name].isThere)(`the ${name} example logs out`, async () => {
    const server = await databases[name].start();
    for (const variable of ['DATABASE_URL', 'DATABASE_FILE']) {
      vi.stubEnv(variable, addressOf(server));
    }
    const { store, pool, client } = await importExample('docs/several-servers.md', text);
    onTestFinished(async () => (await (pool?.end() ?? client?.close()), server.stop()));
    const { tokens } = await bootRealApp({ options: { store, revocable: true } });
    const token = await tokens.createAsync();
    await tokens.revoke(await tokens.verifyAsync(token));
    expect(await tokens.recoverAsync(token)).toMatchObject({ reason: 'revoked' });
  });
}
