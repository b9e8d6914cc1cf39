import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Controller, Get, Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ClsModule, CLS_REQ } from 'nestjs-cls';
import { Inject } from '@nestjs/common';
import { fromBearer, fromHeader, fromQuery } from 'nestjs-mortal-token';
import { LoggerModule } from 'nestjs-pino';
import { logging } from './recipes/logging.js';
import { boot, platforms, until } from './support.js';

@Controller()
class Routes {
  @Get('me') me() {}
}

test('nestjs-cls is not taken for a guard, and a real one is still named', async (t) => {
  @Injectable()
  class BanGuard {
    constructor(@Inject(CLS_REQ) readonly request) {}
    canActivate = () => true;
  }
  const setup = {
    options: { globalGuard: true },
    imports: [ClsModule.forRoot({ global: true, middleware: { mount: true } })],
  };
  assert.deepEqual((await boot(t, setup)).warnings(), []);
  const { warnings } = await boot(t, {
    ...setup,
    providers: [{ provide: APP_GUARD, useClass: BanGuard }],
  });
  assert.match(warnings().join(), /: BanGuard\. /);
});

const lines = [];
for (const [platform, Adapter] of Object.entries(platforms)) {
  test(`${platform}: pino's recipe logs no token, and no renewal`, async (t) => {
    lines.length = 0;
    const stream = { write: (line) => lines.push(line) };
    const { request, tokens } = await boot(t, {
      Adapter,
      options: {
        globalGuard: true,
        renew: {},
        cookie: { name: 'login' },
        from: [fromBearer(), fromHeader('x-api-key'), fromQuery()],
      },
      imports: [LoggerModule.forRoot({ pinoHttp: [logging.pinoHttp, stream] })],
      controllers: [Routes],
    });
    const token = tokens.create('ada', { ttl: 60 }).text;
    const answers = [
      await request('/me', token),
      await request(`/me?token=${token}`),
      await request('/me', undefined, {
        headers: { 'x-api-key': token, referer: `http://127.0.0.1/?token=${token}` },
      }),
      await request('/me', undefined, { headers: { cookie: `login=${token}` } }),
    ];
    assert(answers.every(({ headers }) => headers['mortal-token'] ?? headers['set-cookie']));
    await until(() => lines.length >= answers.length);
    assert.doesNotMatch(lines.join(), /mt1\./);
  });
}
