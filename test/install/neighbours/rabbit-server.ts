import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { connect } from 'amqplib';

// Debian's command on the path would start the system's own server.
export const rabbitServer = ['/usr/lib/rabbitmq/bin/rabbitmq-server'].find(existsSync);

export async function startRabbit() {
  const folder = mkdtempSync(resolve('rabbit-'));
  const port = randomInt(10_000, 30_000);
  writeFileSync(`${folder}/plugins`, '[].');
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: `${port + 1}`,
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_NODE_IP_ADDRESS: '127.0.0.1',
    RABBITMQ_NODE_PORT: `${port}`,
    RABBITMQ_DIST_PORT: `${port + 2}`,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    RABBITMQ_MNESIA_BASE: folder,
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_ENABLED_PLUGINS_FILE: `${folder}/plugins`,
  };
  // Each in a group of its own, since the server is a script that starts others.
  const children = ['epmd', rabbitServer].map((program) =>
    spawn(program, { env, stdio: 'ignore', detached: true }),
  );
  const stop = () =>
    Promise.all(
      children
        .filter(({ exitCode }) => exitCode === null)
        .map((child) => (process.kill(-child.pid, 'SIGKILL'), once(child, 'exit'))),
    );

  const url = `amqp://127.0.0.1:${port}`;
  for (let tries = 0; tries < 300; tries++) {
    const connection = await connect(url).catch(() => undefined);
    if (connection) return (await connection.close(), { url, stop });
    await new Promise((done) => setTimeout(done, 300));
  }
  await stop();
  throw new Error('RabbitMQ did not start');
}
