export { checkTokenStore } from './check-token-store.js';
