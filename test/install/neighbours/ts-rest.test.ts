import assert from 'node:assert/strict';
import { test } from 'node:test';
import { applyDecorators, Controller, UseGuards } from '@nestjs/common';
import { initContract } from '@ts-rest/core';
import { TsRestHandler, tsRestHandler } from '@ts-rest/nest';
import { MortalGuard, MortalScope, Public } from 'nestjs-mortal-token';
import { boot } from './support.js';

const route = (path) => ({ method: 'GET', path, responses: { 200: initContract().type() } });
const contract = initContract().router({ one: route('/one'), two: route('/two') });
const answer = async () => ({ status: 200, body: {} });

function start(t, { above = [], below = [], globalGuard = false }) {
  @Controller()
  class Routes {
    @applyDecorators(...above) @TsRestHandler(contract) @applyDecorators(...below) handler() {
      return tsRestHandler(contract, { one: answer, two: answer });
    }
  }
  return boot(t, { options: { globalGuard }, controllers: [Routes] });
}

test('decorators below it hold, with no warning', async (t) => {
  const { statuses, warnings } = await start(t, {
    below: [UseGuards(MortalGuard), MortalScope('admin')],
  });
  assert.deepEqual([await statuses('/two'), warnings()], [[401, 401, 200], []]);
});

test('a scope or the guard above it stops the boot', async (t) => {
  const named = /The decorators of Routes\.handler do not reach/;
  await assert.rejects(start(t, { above: [MortalScope('admin')], globalGuard: true }), named);
  await assert.rejects(
    start(t, { above: [MortalScope('admin')], below: [UseGuards(MortalGuard)] }),
    named,
  );
  await assert.rejects(start(t, { above: [UseGuards(MortalGuard)] }), named);
});

test('@Public() above it is named', async (t) => {
  const { statuses, warnings } = await start(t, { above: [Public()], globalGuard: true });
  assert.deepEqual(await statuses('/one'), [401, 200, 401]);
  assert.match(warnings().join(), /Routes\.handler do not reach/);
});
