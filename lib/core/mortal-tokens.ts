import { ScopeRegistry } from './registry.js';
import { DEFAULT_SCOPE } from './scopes/default-scope.js';
import type { MessageOf, MortalTokensOptions, ScopeName } from './scopes/options.js';
import { TokenScope } from './token-scope.js';

/**
 * All of an app's scopes, with no need of Nest. It acts as the `default` scope.
 *
 * @example
 * const tokens = new MortalTokens({ secret: process.env.TOKEN_SECRET });
 * const text = tokens.create({ userId: 42 }).text;
 * tokens.verify(text).message; // { userId: 42 }
 */
export class MortalTokens extends TokenScope<MessageOf<'default'>> {
  readonly #registry: ScopeRegistry;

  /** Throws `MortalTokenConfigError` for a bad or unknown option. */
  constructor(options: MortalTokensOptions);
  /** @internal */
  constructor(registry: ScopeRegistry);
  constructor(source: MortalTokensOptions | ScopeRegistry) {
    const registry = source instanceof ScopeRegistry ? source : new ScopeRegistry(source, { warn });
    super(registry, DEFAULT_SCOPE);
    this.#registry = registry;
  }

  /** The scope of that name. Throws `MortalTokenConfigError` if there is none. */
  use<Name extends ScopeName>(name: Name): TokenScope<MessageOf<Name>> {
    return this.#registry.use(name) as TokenScope<MessageOf<Name>>;
  }
}

function warn(message: string): void {
  process.emitWarning(message, 'MortalTokenWarning');
}
