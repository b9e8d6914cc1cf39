// Each decorator that was applied must have ended up on a handler. Others' decorators replace
// methods and make handlers of them, so this compares what was asked for with what Nest will run.
import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { MortalTokenConfigError } from '../../core/errors.js';
import { MortalGuard } from '../guard/mortal.guard.js';
import { listedOn, NEST_KEYS, parameterTypesOf } from '../internals/metadata.js';
import { instancesOf } from '../rules/find-method.js';
import {
  chainOf,
  classNeedsGuard,
  earlierFunctionsOf,
  marksOnMethod,
  methodMarks,
  needsGuard,
  takesToken,
  type Method,
} from '../rules/marks.js';
import { labelOf, resolveRules } from '../rules/rules.js';
import type { AppScopes } from '../scopes/app-scopes.js';
import { endWithToken } from '../streams/end-with-token.interceptor.js';
import { logger } from '../support/logger.js';
import type { Guards } from './guards.js';
import { classesIn, type Handler } from './handlers.js';

/** A handler that lacks some of the decorators of the function that it stands for. */
interface Loss {
  readonly decorated: Method;
  readonly handler: Handler;
  readonly fix: string;
}

/** Stops the boot where a lost decorator opens a door, and names every other. */
export function accountForDecorators(
  methods: readonly Handler[],
  { app, modules, guards }: { app: AppScopes; modules: ModulesContainer; guards: Guards },
): void {
  const handlers = methods.filter(({ kind }) => kind !== 'other');
  const isOnHandler = (method: Handler): boolean =>
    handlers.some((handler) => handler === method || isCopiedTo(method, handler, guards));
  const decorated = methods.filter(
    (each) => marksOnMethod(each).length > 0 || guards.on(each.handler).length > 0,
  );

  const losses = [
    ...handlers.flatMap((handler) => lostByReplacing(handler, modules, guards)),
    ...decorated.flatMap((method) =>
      handlersMadeOf(method, methods, isOnHandler(method))
        .filter((handler) => !hasAllOf(method, handler, guards))
        .map((handler) => ({
          decorated: method,
          handler,
          fix: `do not reach ${labelOf(handler)}, which another decorator made. Put them on the class, or below that decorator if it copies them`,
        })),
    ),
  ];
  const open = losses.filter((loss) => opensDoor(loss, app, guards));
  if (open.length > 0) throw new MortalTokenConfigError(describe(open));
  if (losses.length > 0) logger.warn(describe(losses));

  const unused = methods.filter(
    (each) =>
      each.kind === 'other' &&
      asksForToken(each, guards) &&
      !isOnHandler(each) &&
      !isMadeOfAnother(each, methods) &&
      handlersMadeOf(each, methods, false).length === 0,
  );
  const served = new Set<object>(handlers.map(({ type }) => type));
  const withMethods = new Set<object>(methods.map(({ type }) => type));
  const protectsSockets = (type: Type): boolean =>
    app.onSockets.length > 0 && 'afterInit' in type.prototype;
  const unserved = classesIn(modules.values()).filter(
    (type: Type) =>
      withMethods.has(type) &&
      !served.has(type) &&
      !protectsSockets(type) &&
      (classNeedsGuard(type) || guards.on(type).length > 0),
  );
  if (unused.length + unserved.length === 0) return;
  logger.warn(
    'These have MortalGuard or a decorator for it, but no handler that Nest runs guards for: ' +
      `${[...unused.map(labelOf), ...unserved.map(({ name }) => name)].join(', ')}. If another ` +
      'method has taken over the route, decorate that. If a package serves them and runs no guards, ' +
      'they are open: put tokens.middleware() before its routes.',
  );
}

function asksForToken(method: Handler, guards: Guards): boolean {
  return (
    needsGuard(methodMarks(method)) || guards.on(method.handler).length > 0 || takesToken(method)
  );
}

/** Marks outlast a wrapper, as they are also kept under the method's name. `@UseGuards` does not. */
function lostByReplacing(method: Handler, modules: ModulesContainer, guards: Guards): Loss[] {
  const below = earlierFunctionsOf(method)
    .map((earlier) => ({ ...method, handler: earlier }))
    .filter((earlier) => !hasAllOf(earlier, method, guards))
    .map((decorated) => ({
      decorated,
      handler: method,
      fix: 'include a guard below a decorator that replaces the method, where Nest does not see it. Move @UseGuards to the top',
    }));

  // Nest reads the guards of these from the instance's function.
  const kinds = ['route', 'microservice', guards.hasScopedGlobals && 'gateway'];
  if (!kinds.includes(method.kind)) return below;
  const replaced = instancesOf(method.type, modules)
    .map((instance) => Object.getOwnPropertyDescriptor(instance, method.name)?.value as unknown)
    .flatMap((own) => (typeof own === 'function' ? { ...method, handler: own } : []))
    .filter((own) => !hasAllOf(method, own, guards) || endsStreams(method) !== endsStreams(own))
    .map((handler) => ({
      decorated: method,
      handler,
      fix: 'are lost, as its instance replaces the method. Do not bind or wrap it there, or put them on the class',
    }));
  return [...below, ...replaced];
}

/**
 * Pipes need a method's parameter types, so a package that makes a handler of it hands on that very
 * list. One with no list may be of a method that is left over, if it is named after that or was added.
 */
function handlersMadeOf(method: Handler, all: readonly Handler[], isOnHandler: boolean): Handler[] {
  const types = typesOf(method);
  const siblings = all.filter(({ type }) => type === method.type);
  // A class's own methods come before those that are added to it.
  const [first, ...sharing] = siblings.filter((each) => types && typesOf(each) === types);
  const made =
    sharing.length > 0 || isOnHandler
      ? sharing.filter(() => first === method)
      : siblings.filter(
          (each) => !typesOf(each) && (each.name.includes(method.name) || isAssigned(each)),
        );
  return made.filter(({ kind }) => kind !== 'other');
}

/** A step between a method and its handlers, which is accounted for with that method. */
function isMadeOfAnother(method: Handler, all: readonly Handler[]): boolean {
  const types = typesOf(method);
  return (
    !!types && all.find((each) => each.type === method.type && typesOf(each) === types) !== method
  );
}

/** A class's own methods are not enumerable. */
function isAssigned({ type, name }: Handler): boolean {
  return chainOf(type.prototype).some((link) => Object.keys(link).includes(name));
}

function typesOf({ type, name }: Handler): unknown {
  return parameterTypesOf(type.prototype, name);
}

function hasAllOf(decorated: Method, handler: Method, guards: Guards): boolean {
  const [marks, bound] = [marksOnMethod(handler), guards.on(handler.handler)];
  return (
    marksOnMethod(decorated).every((mark) => marks.includes(mark)) &&
    guards.on(decorated.handler).every((guard) => bound.includes(guard))
  );
}

/** Each use of a decorator leaves an object of its own, which only a copy shares. */
function isCopiedTo(method: Method, handler: Method, guards: Guards): boolean {
  const [own, others] = [method, handler].map((each) => listedOn(each.handler, NEST_KEYS.guards));
  return (marksOnMethod(method).length > 0 || own === others) && hasAllOf(method, handler, guards);
}

function endsStreams({ type, handler }: Method): boolean {
  return [type, handler].some((on) => listedOn(on, NEST_KEYS.interceptors).includes(endWithToken));
}

const LOOSEST_FIRST = ['public', 'optional', 'required'];

function opensDoor({ decorated, handler }: Loss, app: AppScopes, guards: Guards): boolean {
  const [meant, actual] = [resolveRules(app, decorated), resolveRules(app, handler)];
  const [meantGuards, actualGuards] = [guards.of(decorated), guards.of(handler)];
  if (meant.access === 'public' || meantGuards.length === 0) return false;
  // A parameter decorator fails the call if no guard has checked it.
  if (actualGuards.length === 0) return !takesToken(handler);
  return (
    meantGuards.some((guard) => guard !== MortalGuard && !actualGuards.includes(guard)) ||
    LOOSEST_FIRST.indexOf(actual.access) < LOOSEST_FIRST.indexOf(meant.access) ||
    actual.scopes.some((scope) => !meant.scopes.includes(scope)) ||
    (actual.keep && !meant.keep) ||
    (endsStreams(decorated) && !endsStreams(handler))
  );
}

/** One sentence for each method, however many handlers were made of it. */
function describe(losses: readonly Loss[]): string {
  const fixes = new Map(losses.map(({ decorated, fix }) => [labelOf(decorated), fix]));
  return [...fixes].map(([label, fix]) => `The decorators of ${label} ${fix}.`).join(' ');
}
