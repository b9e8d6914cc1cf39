import { isDeepStrictEqual } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { MortalTokenConfigError } from '../../core/errors.js';
import { chainOf, methodMarks, type Class } from './marks.js';
import type { Method } from './rules.js';

type Entry = [key: string, method: Method['handler']];

/** Which method a context's handler is. Throws rather than let a handler lose its marks. */
export function findMethod(context: ExecutionContext, modules?: ModulesContainer): Method {
  const type: Class = context.getClass();
  const handler = context.getHandler();
  if (!type || !handler) {
    throw new MortalTokenConfigError(
      'MortalGuard got a context with no class or handler. Hand it the one that Nest made.',
    );
  }

  const instances = [...(modules?.values() ?? [])]
    .flatMap(({ controllers, providers }) => [...controllers.values(), ...providers.values()])
    .filter(({ metatype }) => metatype === type)
    .map(({ instance }) => Object(instance) as object);
  const methods = [...chainOf(type.prototype), ...instances].flatMap(methodsOf);
  const name = methods.find(([, method]) => method === handler)?.[0] ?? boundKey(methods, handler);

  if (name === undefined && instances.length > 0 && mayHaveLostMarks(type, handler)) {
    throw new MortalTokenConfigError(
      `A handler of ${type.name} was replaced at run time, so MortalGuard cannot tell its decorators. ` +
        'Wrap it in a decorator or an interceptor instead.',
    );
  }
  return { type, handler, name };
}

/**
 * A request-scoped instance is out of reach, so a method that it binds is told by its name. That is
 * no clue if any function of that name, such as a wrapper, is under another key.
 */
function boundKey(methods: readonly Entry[], handler: Method['handler']): string | undefined {
  const namesakes = methods.filter(([, { name }]) => handler.name === `bound ${name}`);
  return namesakes.every(([key, { name }]) => key === name) ? namesakes[0]?.[0] : undefined;
}

function methodsOf(owner: object): Entry[] {
  return Object.entries(Object.getOwnPropertyDescriptors(owner)).flatMap(([key, { value }]) =>
    typeof value === 'function' ? [[key, value] as [string, () => unknown]] : [],
  );
}

/** A wrapper that copied its method's metadata has the marks that were on the function. */
function mayHaveLostMarks(type: Class, wrapper: object): boolean {
  const hasCopied = Reflect.getMetadataKeys(wrapper).length > 0;
  return chainOf(type.prototype)
    .flatMap(methodsOf)
    .some(([name, method]) => {
      const marks = methodMarks(type, method, name);
      if (!marks.scopes && !marks.refresh && !marks.keep && !marks.recheck) return false;
      return !hasCopied || !isDeepStrictEqual(marks, methodMarks(type, method, undefined));
    });
}
