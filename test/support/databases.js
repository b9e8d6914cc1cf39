// Each database once, for the tests and benchmarks that are the same on all.
import { MongoTokenStore } from 'nestjs-mortal-token/mongodb';
import { MysqlTokenStore } from 'nestjs-mortal-token/mysql';
import { PostgresTokenStore } from 'nestjs-mortal-token/postgres';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';
import { SqliteTokenStore } from 'nestjs-mortal-token/sqlite';
import { postgresClients, startPostgres } from './postgres.js';
import { initdb, mariadb, mongod, mysqld, redisServer } from './programs.js';
import { redisClients, startRedis } from './redis.js';
import {
  connectMongo,
  mysqlClients,
  sqliteClients,
  startMariadb,
  startMongo,
  startMysql,
  startSqlite,
} from './servers.js';

/** `open(client, { name, timeout })` gives a store that is ready. The name is its table's. */
const withTable =
  (Store) =>
  async (client, { name, timeout } = {}) => {
    const store = new Store(client, { table: name, timeout });
    await store.createTable();
    return store;
  };

const sql = { connect: mysqlClients.mysql2, open: withTable(MysqlTokenStore) };

export const databases = {
  Redis: {
    isThere: redisServer,
    start: startRedis,
    connect: redisClients.ioredis,
    open: async (client, { name, timeout } = {}) =>
      new RedisTokenStore(client, { prefix: name && `${name}:`, timeout }),
  },
  PostgreSQL: {
    isThere: initdb,
    start: startPostgres,
    connect: postgresClients.pg,
    open: withTable(PostgresTokenStore),
  },
  SQLite: {
    isThere: true,
    start: startSqlite,
    connect: sqliteClients.libsql,
    open: withTable(SqliteTokenStore),
  },
  MySQL: { isThere: mysqld, start: startMysql, ...sql },
  MariaDB: { isThere: mariadb, start: startMariadb, ...sql },
  MongoDB: {
    isThere: mongod,
    start: startMongo,
    connect: connectMongo,
    async open(client, { name, timeout } = {}) {
      const store = new MongoTokenStore(client, { collection: name, timeout });
      await store.createIndexes();
      return store;
    },
  },
};
