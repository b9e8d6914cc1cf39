import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, Post, UseGuards, UseInterceptors } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { MortalGuard, MortalMessage } from 'nestjs-mortal-token';
import { PerLoginCache } from './recipes/PerLoginCache.js';
import { boot } from './support.js';

function start(t, interceptor, isGlobal) {
  let calls = 0;
  @Controller()
  @UseInterceptors(...(isGlobal ? [] : [interceptor]))
  class Routes {
    @Get('me') @UseGuards(MortalGuard) me(@MortalMessage() user) {
      return `${user} ${++calls}`;
    }
    @Get('open') open() {}
    @Post('write') @UseGuards(MortalGuard) write() {}
    @Post('keyed') @UseGuards(MortalGuard) @CacheKey('all') keyed() {}
  }
  const providers = isGlobal ? [{ provide: APP_INTERCEPTOR, useClass: interceptor }] : [];
  return boot(t, { imports: [CacheModule.register()], controllers: [Routes], providers });
}

for (const isGlobal of [false, true]) {
  test(`the boot names the guarded handlers that it caches (global: ${isGlobal})`, async (t) => {
    for (const interceptor of [CacheInterceptor, class extends CacheInterceptor {}]) {
      const { warnings } = await start(t, interceptor, isGlobal);
      assert.match(warnings().join(), /CacheInterceptor.*: Routes\.me, Routes\.keyed\.$/);
    }
  });

  test(`the recipe caches for each login (global: ${isGlobal})`, async (t) => {
    const { request, tokens, warnings } = await start(t, PerLoginCache, isGlobal);
    const [ada, bob] = [tokens.create('ada'), tokens.create('bob')];
    const answers = [];
    for (const token of [ada, bob, ada]) answers.push((await request('/me', token)).body);
    assert.deepEqual([answers, warnings()], [['ada 1', 'bob 2', 'ada 1'], []]);
  });
}
