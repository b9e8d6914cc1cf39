export type { PostgresClient, PostgresQuery } from './connection.js';
export { PostgresTokenStore, type PostgresTokenStoreOptions } from './postgres-store.js';
export { createTableSql } from './table.js';
