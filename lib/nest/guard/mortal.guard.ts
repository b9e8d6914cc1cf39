import { Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { MortalTokenConfigError } from '../../core/errors.js';
import { IS_MORTAL_GUARD } from '../rules/bound-guards.js';
import { InjectFromRoot } from '../support/inject-from-root.js';
import { AppGuard } from './app-guard.js';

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
  @InjectFromRoot(AppGuard, 'overrideGuard') private readonly mortalAppGuard?: AppGuard;

  /** Gives true, or throws the refusal. */
  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    if (this.mortalAppGuard) return this.mortalAppGuard.canActivate(context, this.constructor);
    throw new MortalTokenConfigError(
      'MortalGuard must be made by Nest. Use the class, or app.get(MortalGuard), in place of new MortalGuard().',
    );
  }
}

Object.defineProperty(MortalGuard.prototype, IS_MORTAL_GUARD, { value: true });
