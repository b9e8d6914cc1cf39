// Run in a new app's folder, once it is built: logs in, and asks a guarded route and the scaffold's own.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout } from 'node:timers/promises';

const collector = createServer((_, response) => response.end('{}')).listen(0, '127.0.0.1');
await once(collector, 'listening');
const port = randomInt(10_000, 30_000);
const env = {
  ...process.env,
  PORT: port,
  TOKEN_SECRET: process.env.MORTAL_TOKEN_SECRET,
  OBSERVE_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
};
const app = spawn(process.execPath, ['dist/main.js'], { env, stdio: ['ignore', 2, 2] });
const ask = (path, init) => fetch(`http://127.0.0.1:${port}${path}`, init);

try {
  for (let tries = 0; tries < 200 && !(await ask('/').catch(() => {})); tries++) {
    await setTimeout(100);
  }
  const { token } = await (await ask('/login', { method: 'POST' })).json();
  const me = await ask('/me', { headers: { authorization: `Bearer ${token}` } });
  assert.deepEqual(
    [await me.json(), (await ask('/me')).status, await (await ask('/')).text()],
    [{ userId: 42 }, 401, 'Hello World!'],
  );
} finally {
  app.kill('SIGKILL');
  collector.close().closeAllConnections();
}
