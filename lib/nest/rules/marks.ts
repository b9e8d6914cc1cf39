import { listedOn, NEST_KEYS } from '../internals/metadata.js';

/** What the decorators say about one method or class. */
export interface Marks {
  readonly scopes?: readonly string[];
  readonly isPublic?: true;
  readonly optional?: true;
  readonly keep?: true;
  readonly refresh?: true;
  /** Of `@EndWithToken`, in milliseconds. */
  readonly recheck?: number;
}

/** A class, as Nest gives it. */
export interface Class {
  readonly name: string;
  readonly prototype: object;
}

const MARKS = 'mortal-token:marks';

/** A property of the prototype of `MortalGuard`, and so of its subclasses. */
export const IS_MORTAL_GUARD = Symbol('MortalGuard');

/**
 * A method's marks go on its function, to travel with Nest's own metadata, and under its name, to
 * outlast a decorator that replaces the function.
 */
export function mark(added: Marks): ClassDecorator & MethodDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = (descriptor?.value as object | undefined) ?? target;
    Reflect.defineMetadata(MARKS, merge([added, ownMarks(owner)]), owner);
    if (key === undefined) return;
    Reflect.defineMetadata(MARKS, merge([added, ownMarks(target, key)]), target, key);
  };
}

export function ownMarks(owner: object, key?: string | symbol): Marks {
  return (Reflect.getOwnMetadata(MARKS, owner, key as string) as Marks | undefined) ?? {};
}

/** The marks of the method in effect. One that overrides another starts afresh, as with Nest's. */
export function methodMarks(type: Class, handler: object, name: string | undefined): Marks {
  const onFunction = chainOf(handler).map((link) => ownMarks(link));
  if (name === undefined) return merge(onFunction);
  const owner = chainOf(type.prototype).find((link) => Object.hasOwn(link, name));
  if (!owner) return merge(onFunction);
  const method = Object.getOwnPropertyDescriptor(owner, name)?.value as object | undefined;
  return merge([ownMarks(owner, name), ...onFunction, ownMarks(method ?? handler)]);
}

/** The class and its bases, nearest first. A decorator that replaces a class keeps its prototype. */
export function classesOf(type: Class): object[] {
  const constructors = chainOf(type.prototype).flatMap((link) =>
    Object.hasOwn(link, 'constructor') ? [link.constructor] : [],
  );
  return [...new Set([type, ...constructors, ...chainOf(type)])];
}

/** An object and its prototypes, up to the last, which all share. */
export function chainOf(start: object | null | undefined): object[] {
  return start && Object.getPrototypeOf(start)
    ? [start, ...chainOf(Object.getPrototypeOf(start) as object | null)]
    : [];
}

function merge(nearestFirst: readonly Marks[]): Marks {
  const scopes = [...new Set(nearestFirst.flatMap((marks) => marks.scopes ?? []))];
  return Object.assign({}, ...nearestFirst.toReversed(), scopes.length > 0 && { scopes }) as Marks;
}

/** A class or an instance, of `MortalGuard` or of a subclass. */
export function isMortalGuard(guard: unknown): boolean {
  return IS_MORTAL_GUARD in Object(typeof guard === 'function' ? guard.prototype : guard);
}

/** Whether `@UseGuards` puts `MortalGuard` on this method, this class or a base class. */
export function hasGuardBound(owner: object): boolean {
  return listedOn(owner, NEST_KEYS.guards).some(isMortalGuard);
}

/** The same, without what a class has from its base. */
export function bindsGuardItself(type: object): boolean {
  const inherited = listedOn(Object.getPrototypeOf(type) as object, NEST_KEYS.guards);
  return listedOn(type, NEST_KEYS.guards).slice(inherited.length).some(isMortalGuard);
}
