import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { redisServer } from './programs.js';

export const host = '127.0.0.1';

/** Below the ports that the system hands out, one of which any connection could take meanwhile. */
export async function freePort() {
  const port = randomInt(10_000, 32_000);
  const server = createServer().listen(port, host);
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export const startRedis = (...flags) => startServer(() => ['--save', '', ...flags]);

export const startSentinel = ({ port }) =>
  startServer((folder) => {
    writeFileSync(join(folder, 'sentinel.conf'), `sentinel monitor main ${host} ${port} 1\n`);
    return [join(folder, 'sentinel.conf'), '--sentinel'];
  });

async function startServer(flagsFor) {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'mortal-redis-'));
  let child;

  const server = {
    port,
    url: `redis://${host}:${port}`,
    socket: join(folder, 'socket'),
    pid: () => child.pid,
    async start() {
      const place = [
        '--bind',
        host,
        '--port',
        port,
        '--dir',
        folder,
        '--unixsocket',
        server.socket,
      ];
      child = spawn(redisServer, [...flagsFor(folder), ...place]);
      let log = '';
      await new Promise((resolve, reject) => {
        child.stdout.on(
          'data',
          (data) => /ready to accept|\+monitor/i.test((log += data)) && resolve(),
        );
        child.once('exit', () => reject(new Error(`redis-server ended:\n${log}`)));
      });
    },
    signal: (name) => child.kill(name),
    async kill() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true });
    },
    async command(name, ...args) {
      const client = new Redis(port, host);
      return client.call(name, ...args).finally(() => client.disconnect());
    },
  };
  await server.start();
  return server;
}

export async function startCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const busPort = await freePort();
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', busPort);
    await node.command('cluster', 'addslotsrange', first, last);
    for (const other of nodes) await other.command('cluster', 'meet', host, node.port, busPort);
    nodes.push(node);
  }
  for (const node of nodes) {
    while (!(await node.command('cluster', 'info')).includes('cluster_state:ok')) {
      await setTimeout(50);
    }
  }
  return nodes;
}

const ignore = () => {};

export const redisClients = {
  async ioredis({ port }) {
    const client = new Redis(port, host, { retryStrategy: () => 20 }).on('error', ignore);
    await once(client, 'ready');
    return { client, close: () => client.disconnect() };
  },
  async 'node-redis'({ url }) {
    const client = await createClient({ url, socket: { reconnectStrategy: 20 } })
      .on('error', ignore)
      .connect();
    return { client, close: () => client.destroy() };
  },
};
