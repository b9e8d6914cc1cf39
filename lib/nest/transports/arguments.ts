import type { ArgumentsHost } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';

/** The handler's arguments, also from a `GqlExecutionContext`, which apps make of any context. */
export function argumentsOf(context: ArgumentsHost): unknown[] {
  if (!('getInfo' in context)) return context.getArgs();
  // Its `getArgs` gives the field's arguments, and it puts a gap in a list of three.
  const args = ExecutionContextHost.prototype.getArgs.call(context) as unknown[];
  const hasGap = args[1] === undefined && (args.length === 5 || context.getType() !== 'ws');
  return hasGap ? [args[0], args[2], args[3]] : args;
}
