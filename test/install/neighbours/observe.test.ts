import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Catch, Controller, Get, UseGuards } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { createObserveModule } from '@nestjs/observe';
import { DocumentBuilder } from '@nestjs/swagger';
import { fromQuery, MortalGuard, MortalTokenError, MortalTokenService } from 'nestjs-mortal-token';
import { createMortalDocument } from 'nestjs-mortal-token/swagger';
import { checkWrappedHandlers } from './instrumented.js';
import { boot, collector, major } from './support.js';

async function observed() {
  const { ObserveModule, ObserveInstrument } = createObserveModule();
  const endpoint = `http://${(await collector()).host}`;
  const module = ObserveModule.forRoot({
    appKey: 'key',
    appSecret: 'secret',
    serviceId: 'test',
    endpoint,
  });
  return { imports: [module], instrument: ObserveInstrument };
}

test('decorators hold below a wrapper', { skip: major < 12 }, async (t) =>
  checkWrappedHandlers(t, await observed()),
);

test("the app's filter, OpenAPI and the middleware work", { skip: major < 12 }, async (t) => {
  @Catch(MortalTokenError)
  class Own {
    catch(_error, host) {
      host.switchToHttp().getResponse().status(418).end();
    }
  }
  @Controller()
  class Routes {
    constructor(private readonly tokens: MortalTokenService) {}
    @Get('by-hand') byHand() {
      this.tokens.verify('no token');
    }
    @Get('me') @UseGuards(MortalGuard) me() {}
    @Get('mounted') mounted() {}
  }
  const { app, request, statuses } = await boot(t, {
    ...(await observed()),
    options: { from: fromQuery('key') },
    controllers: [Routes],
    providers: [{ provide: APP_FILTER, useClass: Own }],
    prepare: (app) => app.use('/mounted', app.get(MortalTokenService).middleware('admin')),
  });
  assert.equal((await request('/by-hand')).status, 418);
  assert.deepEqual(await statuses('/mounted'), [401, 401, 200]);
  const { paths } = createMortalDocument(app, new DocumentBuilder().build());
  assert.deepEqual(paths['/me'].get.security, [{ 'default.query.key': [] }]);
});
