import type { ExecutionContext } from '@nestjs/common';
import { MortalTokenError, type RefusalReason } from '../../core/errors.js';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import { decide, type Admission, type Call } from './check-call.js';
import type { AppScopes } from '../scopes/app-scopes.js';
import { attach } from './attach.js';
import type { Refusal } from '../transports/refusal.js';
import { resolveRules, type Rules } from './rules.js';
import { transportOf } from '../transports/index.js';
import { remembered } from '../transports/transport.js';

/** Does the work of `MortalGuard` for one app. */
export class Gatekeeper {
  // By class too, since subclasses share an inherited handler.
  readonly #rules = new WeakMap<object, WeakMap<object, Rules>>();
  readonly #app: AppScopes;

  constructor(app: AppScopes) {
    this.#app = app;
  }

  /** Gives true, or throws. There is no promise unless a scope needs one. */
  admit(context: ExecutionContext): MaybePromise<true> {
    const rules = this.#rulesOf(context);
    if (rules.access === 'public') return true;

    const call = this.callOf(context, rules);
    // All the guards of one call get the same context, so this one is bound twice.
    if (call.visit.admitted === context) return true;

    const admission = decide(call);
    return admission instanceof Promise
      ? admission.then((settled) => this.#conclude(call, settled))
      : this.#conclude(call, admission);
  }

  callOf(context: ExecutionContext, rules: Rules): Call {
    const transport = transportOf(context);
    return {
      context,
      transport,
      visit: transport.visit(context),
      rules,
      trustedOrigins: this.#app.trustedOrigins,
    };
  }

  exceptionFor(refusal: Refusal, context: ExecutionContext): Error {
    const { exceptionFactory } = this.#app;
    if (!exceptionFactory || refusal.statusCode !== 401) {
      return transportOf(context).refuse(refusal, context);
    }
    // A factory that gives nothing must not turn a refusal into a thrown `undefined`.
    return (
      exceptionFactory(new MortalTokenError(refusal.reason as RefusalReason), context) ??
      transportOf(context).refuse(refusal, context)
    );
  }

  #rulesOf(context: ExecutionContext): Rules {
    const type = context.getClass();
    const handler = context.getHandler();
    const known = this.#rules.get(type)?.get(handler);
    if (known) return known;
    const rules = resolveRules(this.#app, type, handler);
    remembered(this.#rules, type, () => new WeakMap()).set(handler, rules);
    return rules;
  }

  #conclude(call: Call, admission: Admission): true {
    const { context, visit } = call;
    if (!admission.admitted) {
      // Equal messages on a socket share a visit, so an earlier one's token must not linger in it,
      // unless that message has just spent the token.
      if (admission.refusal.reason !== 'used') visit.forget();
      throw this.exceptionFor(admission.refusal, context);
    }
    visit.admit(context, admission.token);
    attach(call, admission);
    return true;
  }
}
