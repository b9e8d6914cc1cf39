export type { MongoDatabase } from './connection.js';
export { MongoTokenStore, type MongoTokenStoreOptions } from './mongo-store.js';
