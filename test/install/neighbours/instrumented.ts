// What must hold under each package that wraps handlers at run time.
import assert from 'node:assert/strict';
import { Controller, Get, Scope, UseGuards } from '@nestjs/common';
import { MortalGuard, MortalMessage, MortalScope, Public } from 'nestjs-mortal-token';
import { boot } from './support.js';

const Timed = (_target, _key, descriptor) => {
  const original = descriptor.value;
  descriptor.value = function (...args) {
    return original.apply(this, args);
  };
};

/** Gives the handlers that Nest's guards saw, to show that they were wrappers. */
export async function checkWrappedHandlers(t, setup = {}) {
  for (const scope of [Scope.DEFAULT, Scope.REQUEST]) {
    const seen = new Set();
    const spy = { canActivate: (context) => Boolean(seen.add(context.getHandler())) };
    @Controller({ scope })
    @UseGuards(spy, MortalGuard)
    class Routes {
      @Get('admin') @Timed @MortalScope('admin') admin(@MortalMessage() _user) {}
      @Get('open') @Timed @Public() open() {}
      @Get('plain') plain(@MortalMessage() _user) {}
    }
    const { statuses, warnings } = await boot(t, { ...setup, controllers: [Routes] });
    for (let round = 0; round < 2; round++) {
      assert.deepEqual(await statuses('/admin'), [401, 401, 200]);
      assert.deepEqual(await statuses('/open'), [200, 200, 200]);
      assert.deepEqual(await statuses('/plain'), [401, 200, 401]);
    }
    assert.deepEqual(warnings(), []);
    assert(
      seen.size >= 3 && !seen.has(Routes.prototype.admin),
      'the handlers are not instrumented',
    );
  }
}
