import type { ExecutionContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { AppScopes } from '../scopes/app-scopes.js';
import { remembered } from '../support/remembered.js';
import { findMethod } from './find-method.js';
import { resolveRules, type Rules } from './rules.js';

/** The rules of each of an app's handlers, worked out at its first call. */
export class HandlerRules {
  // By class too, since subclasses share an inherited handler.
  readonly #known = new WeakMap<object, WeakMap<object, Rules>>();

  constructor(
    private readonly app: AppScopes,
    private readonly modules: ModulesContainer,
  ) {}

  of(context: ExecutionContext): Rules {
    const known = this.#known.get(context.getClass())?.get(context.getHandler());
    if (known) return known;
    const method = findMethod(context, this.modules);
    const rules = resolveRules(this.app, method);
    remembered(this.#known, method.type, () => new WeakMap()).set(method.handler, rules);
    return rules;
  }
}
