import {
  createParamDecorator,
  type ExecutionContext,
  type PipeTransform,
  type Type,
} from '@nestjs/common';
import { MortalTokenConfigError } from '../../core/errors.js';
import { MortalToken } from '../../core/tokens/token.js';
import { passOf, setPass } from '../guard/call.js';
import { member } from '../support/member.js';
import { NEST_KEYS } from '../support/nest-metadata.js';
import { findTransport, transportOf } from '../transports/index.js';

/** The token that the guard verified for this call, for other guards and interceptors. */
export function getMortalToken<Message = unknown>(
  context: ExecutionContext,
): MortalToken<Message> | undefined {
  const transport = findTransport(context);
  return (transport && passOf(context, transport)?.token) as MortalToken<Message> | undefined;
}

/** For a stand-in guard in tests: makes the parameter decorators give this token, unchecked. */
export function setMortalToken(context: ExecutionContext, token: MortalToken | undefined): void {
  setPass(context, transportOf(context), { token });
}

function checkedToken(context: ExecutionContext, decorator: string): MortalToken | undefined {
  const pass = passOf(context, transportOf(context));
  if (pass) return pass.token;
  throw new MortalTokenConfigError(
    `${decorator} is on ${context.getClass()?.name}.${context.getHandler()?.name}, which MortalGuard did not check. ` +
      'Add @UseGuards(MortalGuard), or use @OptionalToken() in place of @Public().',
  );
}

const messageDecorator = createParamDecorator(
  (key: string | undefined, context: ExecutionContext) => {
    const message = checkedToken(context, '@MortalMessage()')?.message;
    return key === undefined ? message : member(message, key);
  },
);

const tokenDecorator = createParamDecorator((_: unknown, context: ExecutionContext) =>
  checkedToken(context, '@CurrentToken()'),
);

/**
 * The verified message, or one property of it. With `@OptionalToken()` and no token, `undefined`.
 *
 * @example
 * me(@MortalMessage('userId') userId: number) {}
 */
export function MortalMessage(
  keyOrPipe?: string | PipeTransform | Type<PipeTransform>,
  ...pipes: Array<PipeTransform | Type<PipeTransform>>
): ParameterDecorator {
  return messageDecorator(keyOrPipe, ...pipes);
}

/** The verified `MortalToken`. With `@OptionalToken()` and no token, `undefined`. */
export function CurrentToken(): ParameterDecorator {
  return (target, key, index): void => {
    tokenDecorator()(target, key, index);
    // A ValidationPipe would rebuild a parameter whose type is a class, and leaves an Object alone.
    const types: unknown = Reflect.getOwnMetadata(NEST_KEYS.parameterTypes, target, key as string);
    if (Array.isArray(types) && types[index] === MortalToken) types[index] = Object;
  };
}
