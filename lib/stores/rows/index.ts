export { RowTokenStore, type RowTokenStoreOptions } from './row-store.js';
export type { NewTokenRow, RowCall, RowsRead, TokenRow, TokenRows } from './token-rows.js';
