// The clients that the stores take and `npm ci` does not fetch, and the docs' recipes for them.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, before, test } from 'node:test';
import { MongoTokenStore } from 'nestjs-mortal-token/mongodb';
import { MysqlTokenStore } from 'nestjs-mortal-token/mysql';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { SqliteTokenStore } from 'nestjs-mortal-token/sqlite';
import { checkTokenStore } from 'nestjs-mortal-token/testing';
import pg from 'pg';
import { DataSource } from 'typeorm';
import * as transactional from 'typeorm-transactional';

const { startPostgres } = await import(`${process.env.CHECKOUT}/test/support/postgres.js`);
const { startMariadb, startMongo } = await import(
  `${process.env.CHECKOUT}/test/support/servers.js`
);

const key = { scope: 'login', subject: 'ada', id: 'one' };
let postgres, maria, mongo, pool, address;
before(async () => {
  [postgres, maria, mongo] = await Promise.all([startPostgres(), startMariadb(), startMongo()]);
  address = { host: postgres.folder, user: 'postgres', database: 'postgres' };
  pool = new pg.Pool(address).on('error', () => {});
});
after(() => Promise.all([postgres, maria, mongo].map((server) => server.stop())));

let tables = 0;
async function checked(Store, client) {
  const store = new Store(client, { table: `tokens_${tables++}`, timeout: 10 });
  await assert.rejects(store.status(key), /createTable\(\)/);
  await store.createTable();
  await checkTokenStore(store);
  return store;
}

/** The function in that row of the docs' table of clients. */
function recipeFor(name, scope) {
  const docs = readFileSync(`${process.env.CHECKOUT}/docs/several-servers.md`, 'utf8');
  const [, code] = new RegExp(`^\\| ${name} +\\| \`(.*?)\``, 'm').exec(docs);
  return new Function(...Object.keys(scope), `return ${code}`)(...Object.values(scope));
}

async function assertOutlastsRollback(store, inTransaction) {
  await store.add(key, 60_000);
  const work = async () => {
    await store.remove(key);
    throw new Error('rolled back');
  };
  await assert.rejects(inTransaction(work), /rolled back/);
  assert.equal(await store.status(key), 'absent');
}

test('Knex', async (t) => {
  const { default: connect } = await import('knex');
  const [onPostgres, onMaria] = [
    connect({ client: 'pg', connection: address }),
    connect({ client: 'mysql2', connection: maria.address }),
  ];
  t.after(() => Promise.all([onPostgres.destroy(), onMaria.destroy()]));
  await checked(PostgresTokenStore, onPostgres);
  assert.throws(() => new MysqlTokenStore(onMaria), /\(text\) => knex\.raw\(text\)/);
  await checked(MysqlTokenStore, (text) => onMaria.raw(text));
});

test('Sequelize, with transactions by context', async (t) => {
  const { Sequelize } = await import('sequelize');
  Sequelize.useCLS((await import('cls-hooked')).createNamespace('app'));
  const sequelize = new Sequelize({
    dialect: 'postgres',
    ...address,
    username: 'postgres',
    logging: false,
  });
  t.after(() => sequelize.close());
  await assertOutlastsRollback(await checked(PostgresTokenStore, sequelize), (work) =>
    sequelize.transaction(work),
  );
});

test('Kysely', async () => {
  const { CompiledQuery, Kysely, PostgresDialect } = await import('kysely');
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  await checked(PostgresTokenStore, recipeFor('Kysely', { db, CompiledQuery }));
});

test('MikroORM', async (t) => {
  const { MikroORM } = await import('@mikro-orm/postgresql');
  const orm = await MikroORM.init({
    ...address,
    dbName: 'postgres',
    entities: [],
    discovery: { warnWhenNoEntities: false },
  });
  t.after(() => orm.close());
  const store = await checked(PostgresTokenStore, recipeFor('MikroORM', { orm }));
  await assertOutlastsRollback(store, (work) => orm.em.fork().transactional(work));
});

test('Prisma', async (t) => {
  writeFileSync(
    'schema.prisma',
    `generator client {\n provider = "prisma-client-js"\n engineType = "client"\n}\ndatasource db {\n provider = "postgresql"\n url = "postgres://127.0.0.1/unused"\n}\nmodel User {\n id Int @id\n}\n`,
  );
  // Generating needs no engine, and is told of one so that it fetches none.
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
  };
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { env });
  const [{ PrismaClient }, { PrismaPg }] = await Promise.all([
    import('@prisma/client'),
    import('@prisma/adapter-pg'),
  ]);
  const prisma = new PrismaClient({ adapter: new PrismaPg(address) });
  t.after(() => prisma.$disconnect());
  await checked(PostgresTokenStore, recipeFor('Prisma', { prisma }));
});

test('drizzle-kit push leaves a schema of our own alone', async () => {
  await pool.query('CREATE DATABASE pushed');
  const own = new pg.Pool({ ...address, database: 'pushed' });
  const store = new PostgresTokenStore(own, { table: 'mortal.tokens' });
  await store.createTable();
  await store.add(key, 60_000);
  writeFileSync(
    'schema.js',
    `import { integer, pgTable } from 'drizzle-orm/pg-core'; export const users = pgTable('users', { id: integer() });`,
  );
  const dbCredentials = { ...address, database: 'pushed', ssl: false };
  writeFileSync(
    'drizzle.config.json',
    JSON.stringify({
      dialect: 'postgresql',
      schema: 'schema.js',
      schemaFilter: ['public'],
      dbCredentials,
    }),
  );
  execFileSync(process.execPath, ['node_modules/drizzle-kit/bin.cjs', 'push', '--force']);
  await own.query('TABLE users');
  assert.equal(await store.status(key), 'alive');
  await own.end();
});

test('TypeORM under typeorm-transactional', async (t) => {
  transactional.initializeTransactionalContext({ storageDriver: transactional.StorageDriver.AUTO });
  for (const [Store, options] of [
    [PostgresTokenStore, { type: 'postgres', ...address, username: 'postgres' }],
    [MysqlTokenStore, { type: 'mariadb', ...maria.address, username: 'root' }],
  ]) {
    const dataSource = await new DataSource(options).initialize();
    t.after(() => dataSource.destroy());
    transactional.addTransactionalDataSource({ name: options.type, dataSource });
    await assertOutlastsRollback(await checked(Store, dataSource), (work) =>
      transactional.runInTransaction(work, { connectionName: options.type }),
    );
  }
});

test('better-sqlite3', async () => {
  const { default: Database } = await import('better-sqlite3');
  await checked(SqliteTokenStore, new Database(':memory:').defaultSafeIntegers());
});

for (const type of ['better-sqlite3', 'sqlite']) {
  test(`TypeORM's ${type}, whose transactions it waits for`, async () => {
    const dataSource = await new DataSource({ type, database: ':memory:' }).initialize();
    const store = await checked(SqliteTokenStore, dataSource);
    await store.add(key, 60_000);
    let removing;
    const work = async (manager) => {
      removing = store.remove(key);
      await manager.query('SELECT 1');
      throw new Error('rolled back');
    };
    await assert.rejects(dataSource.transaction(work), /rolled back/);
    await removing;
    assert.equal(await store.status(key), 'absent');
  });
}

test('Mongoose, before it has connected and after it has again', async (t) => {
  const connection = (await import('mongoose')).createConnection(mongo.url);
  t.after(() => connection.close());
  const store = new MongoTokenStore(connection, { timeout: 10 });
  await store.createIndexes();
  await connection.close();
  await connection.openUri(mongo.url);
  await checkTokenStore(store);
});
