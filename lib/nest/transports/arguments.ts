import type { ArgumentsHost } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import type { Slot } from './transport.js';

/** The handler's arguments, also from a `GqlExecutionContext`, which apps make of any context. */
export function argumentsOf(context: ArgumentsHost): unknown[] {
  if (!('getInfo' in context)) return context.getArgs();
  // Its `getArgs` gives the field's arguments, and it pads a list of three.
  const args = ExecutionContextHost.prototype.getArgs.call(context) as unknown[];
  const isPadded = args.length === 5 ? args[4] === undefined : context.getType() !== 'ws';
  return isPadded && args[1] === undefined ? [args[0], args[2], args[3]] : args;
}

/** Only the guards and interceptors of one call get the same list of arguments. */
export function isSameCall(one: ArgumentsHost, other: ArgumentsHost): boolean {
  return one === other || argumentsOf(one) === argumentsOf(other);
}

/** Private, so that an app that logs a call's arguments logs no token. */
class ArgumentSlot implements Slot {
  #value: unknown;

  get value(): unknown {
    return this.#value;
  }

  set value(value: unknown) {
    this.#value = value;
  }
}

// Nest hands the first three to a handler that has no parameter decorators.
const FIRST_FREE = 3;

/**
 * For messages, which have no object of their own: the data may be a mere string, and a socket or
 * a transporter's context serves many. But Nest makes a list of arguments for each call, and copies
 * it for the parameter decorators, so the slot travels in that.
 */
export function slotInArguments(context: ArgumentsHost): Slot {
  const args = argumentsOf(context);
  const known = args.find((each) => each instanceof ArgumentSlot);
  if (known) return known;
  const [slot, last] = [new ArgumentSlot(), args.at(-1)];
  args[Math.max(args.length, FIRST_FREE)] = slot;
  // A gateway's pattern is whatever comes last.
  args.push(last);
  return slot;
}
