export { jwt, type JwtOptions } from './jwt-format.js';
