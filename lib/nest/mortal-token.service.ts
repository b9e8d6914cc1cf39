import { MortalTokens } from '../core/mortal-tokens.js';

/**
 * Makes and checks tokens. It acts as the `default` scope; `use(name)` gives any other.
 *
 * @example
 * login() {
 *   return { token: this.tokens.create({ userId: 42 }).text };
 * }
 */
export class MortalTokenService extends MortalTokens {}
