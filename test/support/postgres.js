import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { initdb, pgbouncer } from './programs.js';

// Neither program runs as root.
const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody']));
const owner = process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : {};

function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'mortal-pg-'));
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  return folder;
}

async function spawnUntil(ready, program, args, cwd) {
  const child = spawn(program, args, { ...owner, cwd, env: { LC_ALL: 'C' } });
  let log = '';
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (data) => ready.test((log += data)) && resolve());
    child.once('exit', () => reject(new Error(`${program} ended:\n${log}`)));
  });
  // SIGQUIT is a crash to PostgreSQL: nothing is written, and the next start must recover.
  return async () => child.kill('SIGQUIT') && once(child, 'exit');
}

/** A server of its own, on a Unix socket in `folder`. */
export async function startPostgres() {
  const folder = newFolder();
  const data = join(folder, 'data');
  const programs = dirname(realpathSync(initdb));
  const init = [
    '-D',
    data,
    '-U',
    'postgres',
    '-A',
    'trust',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
  ];
  await promisify(execFile)(initdb, init, { ...owner, cwd: folder });

  const settings = ['-D', data, '-k', folder, '-c', 'listen_addresses=', '-c', 'fsync=off'];
  const server = {
    folder,
    url: `postgres://postgres@/postgres?host=${folder}`,
    async start({ asStandby = false } = {}) {
      if (asStandby) writeFileSync(join(data, 'standby.signal'), '');
      server.crash = await spawnUntil(
        /ready to accept/,
        join(programs, 'postgres'),
        settings,
        folder,
      );
    },
    async stop() {
      await server.crash();
      rmSync(folder, { recursive: true });
    },
  };
  await server.start();
  return server;
}

/** PgBouncer in transaction mode, with fewer connections to the server than it has clients. */
export async function startPooler(server) {
  const folder = newFolder();
  const lines = [
    '[databases]',
    `postgres = host=${server.folder} user=postgres`,
    '[pgbouncer]',
    `unix_socket_dir = ${folder}`,
    'listen_port = 5432',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 4',
  ];
  writeFileSync(join(folder, 'ini'), lines.join('\n'));
  const kill = await spawnUntil(/process up/, pgbouncer, ['ini'], folder);
  return { folder, stop: async () => (await kill(), rmSync(folder, { recursive: true })) };
}

const poolOf = ({ folder }) =>
  new pg.Pool({ host: folder, user: 'postgres' }).on('error', () => {});

export const postgresClients = {
  async pg(server) {
    const client = poolOf(server);
    return { client, close: () => client.end() };
  },
  async TypeORM({ folder }) {
    const { DataSource } = await import('typeorm');
    const client = await new DataSource({
      type: 'postgres',
      driver: pg,
      host: folder,
      username: 'postgres',
    }).initialize();
    return { client, close: () => client.destroy() };
  },
  async 'postgres.js'({ folder }) {
    const { default: postgres } = await import('postgres');
    const client = postgres({
      host: folder,
      user: 'postgres',
      transform: postgres.camel,
      onnotice() {},
    });
    return { client, close: () => client.end() };
  },
  async Drizzle(server) {
    const { drizzle } = await import('drizzle-orm/node-postgres');
    const db = drizzle(poolOf(server));
    return {
      client: db.$client,
      close: () => db.$client.end(),
    };
  },
};

// As Prisma's `$queryRawUnsafe` answers: bare rows.
postgresClients['a function'] = async (server) => {
  const pool = poolOf(server);
  return { client: async (...args) => (await pool.query(...args)).rows, close: () => pool.end() };
};

export async function startPglite() {
  const { PGlite } = await import('@electric-sql/pglite');
  const client = await PGlite.create();
  return { client, close: () => client.close() };
}
