import type { ExecutionContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import type { AppScopes } from '../scopes/app-scopes.js';
import { remembered } from '../support/remembered.js';
import { isSameCall } from '../transports/arguments.js';
import { transportOf } from '../transports/index.js';
import { attach } from './attach.js';
import { passOf, setPass, timeLeft, type Call, type Outcome } from './call.js';
import { checkCall } from './check-call.js';
import { findMethod } from './find-method.js';
import { exceptionFor } from './refuse.js';
import { resolveRules, type Rules } from './rules.js';
import { claimSpending } from './spend.js';

/** Does the work of every `MortalGuard` in one app. */
export class AppGuard {
  // By class too, since subclasses share an inherited handler.
  readonly #rules = new WeakMap<object, WeakMap<object, Rules>>();

  constructor(
    private readonly app: AppScopes,
    private readonly modules: ModulesContainer,
  ) {}

  /** Gives true, or throws. There is no promise unless a scope needs one. */
  canActivate(context: ExecutionContext, guard: unknown): MaybePromise<true> {
    // 1. The rules.
    const rules = this.#rulesOf(context);
    if (rules.access === 'public') return true;
    const call: Call = { app: this.app, context, transport: transportOf(context), rules, guard };
    if (hasPassedAlready(call)) return true;

    // 2 to 6. Find the text, check the origin, verify, load the user, and spend or renew.
    const outcome = checkCall(call);
    return outcome instanceof Promise
      ? outcome.then((settled) => letInOrRefuse(call, settled))
      : letInOrRefuse(call, outcome);
  }

  #rulesOf(context: ExecutionContext): Rules {
    const known = this.#rules.get(context.getClass())?.get(context.getHandler());
    if (known) return known;
    const method = findMethod(context, this.modules);
    const rules = resolveRules(this.app, method);
    remembered(this.#rules, method.type, () => new WeakMap()).set(method.handler, rules);
    return rules;
  }
}

/** For a guard that is bound twice. */
function hasPassedAlready(call: Call): boolean {
  const pass = passOf(call.context, call.transport);
  if (pass?.call?.rules !== call.rules || !isSameCall(pass.call.context, call.context)) {
    return false;
  }
  return timeLeft(pass) > 0 && claimSpending(call, pass.token);
}

function letInOrRefuse(call: Call, outcome: Outcome): true {
  const { context, transport } = call;
  if (outcome.refusal) {
    setPass(context, transport, undefined);
    throw exceptionFor(call, outcome, context);
  }
  // 7. Attach.
  setPass(context, transport, outcome);
  attach(call, outcome);
  return true;
}
