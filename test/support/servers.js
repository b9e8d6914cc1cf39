// MySQL, MariaDB and MongoDB, each in a folder of its own and on loopback only.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { mariadb, mariadbInstall, mongod, mysqld } from './programs.js';
import { freePort, host } from './redis.js';

async function running(folder, ready, program, args) {
  let child;
  const server = {
    async start() {
      child = spawn(program, args);
      let log = '';
      await new Promise((resolve, reject) => {
        const read = (data) =>
          log !== undefined && ready.test((log += data)) && resolve((log = undefined));
        for (const stream of [child.stdout, child.stderr]) stream.on('data', read);
        child.once('exit', () => reject(new Error(`${program} ended:\n${log}`)));
      });
    },
    pid: () => child.pid,
    signal: (name) => child.kill(name),
    crash: async () => child.kill('SIGKILL') && once(child, 'exit'),
    async stop() {
      await server.crash();
      rmSync(folder, { recursive: true });
    },
  };
  await server.start();
  return server;
}

async function startSql(program, install, installArgs, ownArgs) {
  const folder = mkdtempSync(join(tmpdir(), 'mortal-mysql-'));
  const socketPath = join(folder, 'socket');
  const common = ['--no-defaults', `--datadir=${folder}/data`, `--user=${userInfo().username}`];
  await promisify(execFile)(install, [...common, ...installArgs]);
  const server = await running(folder, /ready for connections/, program, [
    ...common,
    `--socket=${socketPath}`,
    '--skip-networking',
    '--skip-log-bin',
    '--performance-schema=OFF',
    // What is committed outlasts the process, though not the machine.
    '--innodb-flush-log-at-trx-commit=2',
    ...ownArgs,
  ]);
  const { createConnection } = await import('mysql2/promise');
  const connection = await createConnection({ socketPath, user: 'root' });
  await connection.query('CREATE DATABASE app');
  await connection.end();
  return Object.assign(server, { address: { socketPath, user: 'root', database: 'app' } });
}

export const startMysql = () =>
  startSql(
    mysqld,
    mysqld,
    ['--initialize-insecure', '--innodb-flush-method=nosync'],
    ['--mysqlx=OFF'],
  );
export const startMariadb = () =>
  startSql(
    mariadb,
    mariadbInstall,
    ['--auth-root-authentication-method=normal', '--skip-test-db'],
    [],
  );

export const mysqlClients = {
  async mysql2({ address }, options) {
    const client = (await import('mysql2/promise')).createPool({ ...address, ...options });
    return { client, close: () => client.end() };
  },
  async 'mysql2 with callbacks and without FOUND_ROWS'({ address }) {
    const client = (await import('mysql2')).createPool({ ...address, flags: ['-FOUND_ROWS'] });
    // Neither must matter.
    client.on('connection', (each) =>
      each.query("SET time_zone = '+09:00', sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'"),
    );
    return { client, close: () => client.promise().end() };
  },
  async TypeORM({ address: { socketPath, database } }) {
    const { DataSource } = await import('typeorm');
    const driver = await import('mysql2');
    const client = await new DataSource({
      type: 'mysql',
      driver,
      socketPath,
      database,
      username: 'root',
    }).initialize();
    return { client, close: () => client.destroy() };
  },
  async 'a function'(server) {
    const { client, close } = await mysqlClients.mysql2(server);
    return { client: (...args) => client.query(...args), close };
  },
};

export async function startMongo(...flags) {
  const folder = mkdtempSync(join(tmpdir(), 'mortal-mongo-'));
  const port = await freePort();
  const place = ['--dbpath', folder, '--bind_ip', host, '--port', port, '--nounixsocket'];
  const server = await running(folder, /Waiting for connections/, mongod, [...place, ...flags]);
  return Object.assign(server, { member: `${host}:${port}`, url: `mongodb://${host}:${port}/app` });
}

/** A primary, and a secondary that has no vote. */
export async function startReplicaSet() {
  const flags = ['--replSet', 'set', '--setParameter', 'enableTestCommands=1'];
  const servers = await Promise.all([1, 2].map(() => startMongo(...flags)));
  const direct = await Promise.all(
    servers.map((each) => connectMongo(each, { directConnection: true })),
  );
  const members = servers.map(({ member }, _id) => ({
    _id,
    host: member,
    votes: 1 - _id,
    priority: 1 - _id,
  }));
  await direct[0].client.admin().command({ replSetInitiate: { _id: 'set', members } });
  for (const [at, state] of ['isWritablePrimary', 'secondary'].entries()) {
    while (!(await direct[at].client.command({ hello: 1 }))[state]) await setTimeout(100);
  }
  return {
    url: `${servers[0].url}?replicaSet=set`,
    secondary: direct[1].client,
    async stop() {
      await Promise.all(direct.map(({ close }) => close()));
      await Promise.all(servers.map((each) => each.stop()));
    },
  };
}

export async function connectMongo({ url }, options) {
  const connection = await (await import('mongodb')).MongoClient.connect(url, options);
  return { client: connection.db(), close: () => connection.close() };
}

/** A file, which `sqliteClients` open. */
export function startSqlite() {
  const folder = mkdtempSync(join(tmpdir(), 'mortal-sqlite-'));
  return { path: join(folder, 'app.db'), stop: () => rmSync(folder, { recursive: true }) };
}

function tuned(client) {
  client.exec(
    'PRAGMA busy_timeout = 5000; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA busy_timeout = 0',
  );
  return { client, close: () => client.close() };
}

const builtIn = process.getBuiltinModule('node:sqlite');

export const sqliteClients = {
  libsql: async ({ path }) => tuned(new (await import('libsql')).default(path)),
  ...(builtIn && { 'node:sqlite': async ({ path }) => tuned(new builtIn.DatabaseSync(path)) }),
};
