import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { test } from 'node:test';
import { ExpressAdapter } from '@bull-board/express';
import { FastifyAdapter } from '@bull-board/fastify';
import { BullBoardModule } from '@bull-board/nestjs';
import { Catch, Injectable, UseGuards } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { ServeStaticModule } from '@nestjs/serve-static';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import cors from 'cors';
import { MortalGuard, MortalScope } from 'nestjs-mortal-token';
import { Ctx, Query, Router, TRPCModule } from 'nestjs-trpc';
import { guardMountedRoutes } from './recipes/guardMountedRoutes.js';
import { boot, platforms } from './support.js';

mkdirSync('public', { recursive: true });
writeFileSync('public/report.txt', 'confidential');

@Injectable()
class Context {
  create = ({ req }) => ({ user: (req.raw ?? req).user });
}

@Router({ alias: 'users' })
class Users {
  @Query() me(@Ctx() context) {
    return context.user;
  }
}

for (const [platform, Adapter] of Object.entries(platforms)) {
  const start = (t, first) =>
    boot(t, {
      Adapter,
      options: { globalGuard: true, attachAs: 'user' },
      imports: [
        TRPCModule.forRoot({ context: Context }),
        ServeStaticModule.forRoot({ rootPath: resolve('public'), serveRoot: '/files' }),
        BullBoardModule.forRoot({
          route: '/queues',
          adapter: platform === 'Express' ? ExpressAdapter : FastifyAdapter,
        }),
      ],
      providers: [Users, Context],
      prepare(app) {
        first?.(app);
        guardMountedRoutes(app);
        SwaggerModule.setup(
          'docs',
          app,
          SwaggerModule.createDocument(app, new DocumentBuilder().build()),
        );
      },
    });
  const FOR_ADMINS = [
    '/queues',
    '/queues/api/queues',
    '/docs',
    '/docs/swagger-ui-init.js',
    '/docs-json',
    '/docs-yaml',
  ];
  const FOR_LOGINS = ['/trpc/users.me', '/files/report.txt'];

  test(`${platform}: the recipe guards what packages mount`, async (t) => {
    const { request, statuses, tokens, warnings } = await start(t);
    for (const path of [...FOR_ADMINS, ...FOR_LOGINS]) {
      const expected = FOR_ADMINS.includes(path) ? [401, 401, 200] : [401, 200, 401];
      assert.deepEqual(await statuses(path), expected, path);
      const { body, headers } = await request(path);
      assert.deepEqual(
        [body.reason, headers['www-authenticate']],
        ['missing', 'Bearer realm="api"'],
        path,
      );
    }
    assert.equal((await request('/trpc/users.me', tokens.create('ada'))).body.result.data, 'ada');
    for (const path of [
      '//files/',
      '/%66iles/',
      '/FILES/',
      '/x/../files/',
      '/files//',
      '/files%2F',
    ]) {
      assert.notEqual((await request(`${path}report.txt`)).body, 'confidential', path);
    }
    assert.deepEqual(warnings(), []);
  });

  test(`${platform}: a refusal keeps its status beside a filter of the app's`, async (t) => {
    const { request } = await start(t, (app) => {
      @Catch()
      class All {
        catch(error, host) {
          app
            .get(HttpAdapterHost)
            .httpAdapter.reply(host.getArgByIndex(1), {}, error.getStatus?.() ?? 500);
        }
      }
      app.useGlobalFilters(new All());
    });
    for (const path of [...FOR_ADMINS, ...FOR_LOGINS]) {
      assert.equal((await request(path)).status, 401, path);
    }
  });

  test(`${platform}: a preflight is answered ahead of it`, async (t) => {
    const { request } = await start(t, (app) =>
      platform === 'Express' ? app.enableCors() : app.use(cors()),
    );
    const headers = { origin: 'https://app.example.com', 'access-control-request-method': 'POST' };
    assert.equal(
      (await request('/trpc/users.me', undefined, { method: 'OPTIONS', headers })).status,
      204,
    );
  });
}

test('the boot names our decorators on a router, where no guard runs', async (t) => {
  @Router({ alias: 'admin' })
  @UseGuards(MortalGuard)
  class Admin {
    @Query() @MortalScope('admin') purge() {}
  }
  const { warnings } = await boot(t, {
    options: { globalGuard: true },
    imports: [TRPCModule.forRoot({})],
    providers: [Admin],
  });
  assert.match(warnings().join(), /Admin\.purge, Admin\. .*tokens\.middleware\(\)/);
});
