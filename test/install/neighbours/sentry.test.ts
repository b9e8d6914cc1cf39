import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as Sentry from '@sentry/nestjs';
import { privacy } from './recipes/privacy.js';

// Its transport is this function, so nothing leaves the process.
const sent = [];
Sentry.init({
  ...privacy,
  dsn: 'http://key@127.0.0.1:1/1',
  tracesSampleRate: 1,
  transport: () => ({
    send: async (envelope) => (sent.push(envelope), {}),
    flush: async () => true,
  }),
});

test('decorators hold below a wrapper', async (t) =>
  (await import('./instrumented.js')).checkWrappedHandlers(t));

test('the recipe keeps tokens out of a report', async (t) => {
  const { boot } = await import('./support.js');
  const { Controller, Post } = await import('@nestjs/common');
  @Controller()
  class Routes {
    @Post('fail') fail() {
      Sentry.captureException(new Error('a fault'));
    }
  }
  const { request, tokens } = await boot(t, { controllers: [Routes] });
  const token = tokens.create().text;
  await request(`/fail?token=${token}`, token, {
    json: { link: token },
    headers: { cookie: `login=${token}`, referer: `http://127.0.0.1/?token=${token}` },
  });
  await Sentry.flush();
  const all = JSON.stringify(sent);
  assert(all.includes('a fault') && all.includes('/fail'));
  assert(!all.includes(token));
});
