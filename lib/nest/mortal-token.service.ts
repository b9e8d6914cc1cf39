import { MortalTokenConfigError } from '../core/errors.js';
import { MortalTokens } from '../core/mortal-tokens.js';
import type { ScopeName } from '../core/scopes/options.js';
import {
  createMiddleware,
  type MiddlewareHost,
  type MortalMiddleware,
} from './mortal-middleware.js';

/**
 * Makes and checks tokens. It acts as the `default` scope; `use(name)` gives any other.
 *
 * @example
 * login() {
 *   return { token: this.tokens.create({ userId: 42 }).text };
 * }
 */
export class MortalTokenService extends MortalTokens {
  #host: MiddlewareHost | undefined;

  /** @internal */
  static of(host: MiddlewareHost): MortalTokenService {
    const service = new MortalTokenService(host.app.registry);
    service.#host = host;
    return service;
  }

  /**
   * The guard as middleware, for routes that are no Nest handlers. No name means the default scope.
   *
   * @example
   * app.use('/queues', app.get(MortalTokenService).middleware('admin'));
   */
  middleware(...scopes: ScopeName[]): MortalMiddleware {
    if (this.#host) return createMiddleware(this.#host, scopes);
    throw new MortalTokenConfigError(
      'middleware() needs the MortalTokenService that Nest made. Inject it, or use app.get().',
    );
  }
}
