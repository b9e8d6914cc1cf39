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
import { boot, moduleOf, platforms } from '../support/apps.js';
import { databases } from '../support/databases.js';
import { startPostgres } from '../support/postgres.js';
import { initdb } from '../support/programs.js';
import { bootRealApp, importExample, RATE_LIMIT, RolesGuard } from '../support/real-app.js';
import { otherSecret, secret } from '../support/tokens.js';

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

  it('a reset link works once, also with no password yet, and not for being opened', async () => {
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

it('loadUser keeps out the banned, and those of another tenant', async () => {
  class Users {
    find = async (id) =>
      [null, { name: 'Ada', tenant: 'red' }, { tenant: 'red', isBanned: true }][id];
  }
  const UsersModule = moduleOf({ providers: [Users], exports: [Users] });
  const { AppModule } = await importExample('docs/scopes-and-routes.md', 'ProfileController', {
    Users,
    UsersModule,
  });
  const { request, tokens } = await bootRealApp({ imports: [AppModule] });
  async function me(tenant, userId) {
    const { body } = await request(`/${tenant}/me`, { token: tokens.create({ userId }) });
    return body.name ?? body.reason ?? body.statusCode;
  }
  expect(await Promise.all([me('red', 1), me('blue', 1), me('red', 0), me('red', 2)])).toEqual([
    'Ada',
    403,
    'stale',
    'stale',
  ]);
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
  const { onRotation } = await importExample('docs/security.md', 'onRotation');
  const log = vi.spyOn(Logger.prototype, 'log');
  const { tokens, logs } = await bootRealApp({
    options: { onEvent, subject: String, refresh: { grace: 0 } },
  });
  const { refreshToken } = await tokens.createPair(7);
  onRotation(tokens, otherSecret, secret);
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

it('the refresh example serves the client, which refreshes once for many requests', async () => {
  @Controller()
  class Routes {
    @Get('me') @UseGuards(MortalGuard) me() {}
  }
  const { AppModule } = await importExample('docs/sessions.md', 'PairController');
  const { createClient } = await importExample('docs/sessions.md', 'createClient');
  const { request, url, tokens } = await bootRealApp({
    imports: [AppModule],
    controllers: [Routes],
  });
  const pair = (await request('/login', { method: 'POST' })).body;
  expect(Object.keys(pair)).toEqual(['accessToken', 'refreshToken', 'expiresIn']);

  const refresh = vi.spyOn(tokens, 'refresh');
  const call = createClient(url, {
    ...pair,
    accessToken: await tokens.createAsync({ userId: 42 }, { ttl: 0 }),
  });
  const responses = await Promise.all(Array.from({ length: 5 }, () => call('/me')));
  expect([responses.map(({ status }) => status), refresh.mock.calls.length]).toEqual([
    Array(5).fill(200),
    1,
  ]);
  expect((await request('/refresh', { json: { refreshToken: pair.refreshToken } })).status).toBe(
    201,
  );
  await call('/logout', { method: 'POST' });
  await expect(call('/me')).rejects.toThrow('Log in again');

  // The session advances, but the answer is lost.
  refresh.mockImplementationOnce(async (token) => Promise.reject(await tokens.refresh(token)));
  const idle = createClient(url, {
    ...(await tokens.createPair({ userId: 42 })),
    accessToken: 'x',
  });
  expect((await idle('/me')).status).toBe(200);
});

it('a refresh cookie refreshes, and logs out with no access token', async () => {
  const { CookiePairController, refresh } = await importExample(
    'docs/sessions.md',
    'CookiePairController',
  );
  const { request, tokens } = await bootRealApp({
    options: { refresh },
    controllers: [CookiePairController],
  });
  const post = (path, cookie) =>
    request(`/session/${path}`, { method: 'POST', headers: { cookie } });
  const { headers, body } = await post(
    'refresh',
    `__Secure-refresh=${(await tokens.createPair()).refreshToken}`,
  );
  const [cookie] = headers.get('set-cookie').split(';');
  expect([Object.keys(body), headers.get('set-cookie')]).toEqual([
    ['accessToken'],
    expect.stringContaining('Path=/session'),
  ]);
  expect((await post('logout', cookie)).headers.get('set-cookie')).toContain('__Secure-refresh=;');
  expect(await tokens.recoverAsync(body.accessToken)).toMatchObject({ reason: 'revoked' });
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
