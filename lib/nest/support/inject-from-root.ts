import { Inject, Optional, type InjectionToken } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { MortalTokenConfigError } from '../../core/errors.js';

/** `@Inject` for a provider of `forRoot`. Nest's own error would name a class that users never see. */
export function InjectFromRoot(token: InjectionToken, override: string): PropertyDecorator {
  return (prototype, key): void => {
    Optional()(prototype, key);
    Inject(token)(prototype, key);

    // Nest sets properties in this order, and every app has a Reflector.
    const next = `after ${String(key)}`;
    Inject(Reflector)(prototype, next);
    Object.defineProperty(prototype, next, {
      set(this: Record<PropertyKey, unknown>) {
        // In preview mode Nest runs no constructor, so the field does not even exist.
        if (this[key] || !Object.hasOwn(this, key)) return;
        const { name } = this.constructor;
        throw new MortalTokenConfigError(
          `${name} needs MortalTokenModule.forRoot() in "imports". A test can also replace it, with ${override}(${name}).`,
        );
      },
    });
  };
}
