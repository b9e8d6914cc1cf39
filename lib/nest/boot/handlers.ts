import type { Type } from '@nestjs/common';
import { MetadataScanner, type ApplicationConfig, type ModulesContainer } from '@nestjs/core';
import { MortalGuard } from '../guard/mortal.guard.js';

/** A method that Nest calls for a request or message. */
export interface Handler {
  readonly type: Type;
  readonly method: (...args: never[]) => unknown;
  readonly kind: 'route' | 'gateway' | 'microservice' | 'field resolver' | 'other';
  /** `Class.method`, for messages. */
  readonly label: string;
}

// The metadata keys of Nest's own decorators, which are the same in versions 10 to 12.
const KINDS = [
  ['path', 'route'],
  ['websockets:message_mapping', 'gateway'],
  ['microservices:pattern', 'microservice'],
  ['graphql:resolve_property', 'field resolver'],
] as const;

/** The classes of all controllers, providers and enhancers. */
export function classesIn(modules: ModulesContainer): Type[] {
  const classes = [...modules.values()]
    .flatMap(({ controllers, providers, injectables }) => [
      ...controllers.values(),
      ...providers.values(),
      ...injectables.values(),
    ])
    // A provider from a factory has that function as its `metatype`, and a value has none.
    .flatMap(({ metatype, inject }) =>
      typeof metatype === 'function' && !inject ? [metatype as Type] : [],
    );
  return [...new Set(classes)];
}

export function handlersIn(modules: ModulesContainer): Handler[] {
  const scanner = new MetadataScanner();
  return classesIn(modules).flatMap((type) =>
    scanner.getAllMethodNames(type.prototype as object).map((name) => {
      const method = (type.prototype as Record<string, Handler['method']>)[
        name
      ] as Handler['method'];
      const kind = KINDS.find(([key]) => Reflect.hasMetadata(key, method))?.[1] ?? 'other';
      return { type, method, kind, label: `${type.name}.${name}` };
    }),
  );
}

/** Whether `@UseGuards` puts `MortalGuard`, or a subclass, on this class or method. */
export function hasGuardBound(owner: object): boolean {
  return ((Reflect.getMetadata('__guards__', owner) as unknown[] | undefined) ?? []).some(
    isMortalGuard,
  );
}

/** By `globalGuard`, `APP_GUARD` or `useGlobalGuards`. */
export function isGuardGlobal(config: ApplicationConfig): boolean {
  const requestScoped = config.getGlobalRequestGuards().map(({ metatype }) => metatype);
  return [...config.getGlobalGuards(), ...requestScoped].some(isMortalGuard);
}

function isMortalGuard(guard: unknown): boolean {
  const instance: unknown = typeof guard === 'function' ? guard.prototype : guard;
  return guard === MortalGuard || instance instanceof MortalGuard;
}
