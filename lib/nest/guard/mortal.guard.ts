import { Inject, Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { MortalTokenConfigError } from '../../core/errors.js';
import { Gatekeeper } from './app-guard.js';

/**
 * Lets a call through only with a good token, over HTTP, GraphQL, WebSockets and microservices.
 * A subclass may have a constructor of its own, and passes nothing to `super()`.
 *
 * @example
 * class AdminGuard extends MortalGuard {
 *   override async canActivate(context: ExecutionContext) {
 *     await super.canActivate(context);
 *     return getMortalToken<Login>(context)?.message.role === 'admin';
 *   }
 * }
 */
@Injectable()
export class MortalGuard implements CanActivate {
  /** @internal A property, because subclasses do not inherit constructor injection reliably. */
  @Inject(Gatekeeper) private readonly mortalGatekeeper?: Gatekeeper;

  /** Gives true, or throws the refusal. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (this.mortalGatekeeper) return this.mortalGatekeeper.admit(context);
    throw new MortalTokenConfigError(
      'MortalGuard must be made by Nest. Use the class, or app.get(MortalGuard), in place of new MortalGuard().',
    );
  }
}
