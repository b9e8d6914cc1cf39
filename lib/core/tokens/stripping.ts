// Standard Schema does not say what a schema stripped, so here are two ways to work it out.
import { isRecord } from '../support/option-checks.js';

/** A message to hand to a schema, which notes the properties that are read. */
export interface WatchedMessage {
  readonly message: unknown;
  /** Its JSON, without what neither the schema nor its output has read. */
  withoutUnread(output: unknown): string;
}

// What libraries look at to tell what kind of value they have.
const PROBES = ['then', 'constructor', 'toJSON'];

export function watchReads(json: string): WatchedMessage {
  const readsOf = new Map<unknown, Record<string, true>>();

  const message: unknown = JSON.parse(json, (_, value: unknown) => {
    if (!isRecord(value)) return value;
    const read = Object.create(null) as Record<string, true>;
    const note = (key: string | symbol): void => {
      if (typeof key !== 'string') return;
      if (Object.hasOwn(value, key) || !PROBES.includes(key)) read[key] = true;
    };
    const watched = new Proxy(value, {
      get: (_value, key) => (note(key), Reflect.get(value, key) as unknown),
      has: (_value, key) => (note(key), key in value),
    });
    readsOf.set(watched, read);
    return watched;
  });

  return {
    message,
    withoutUnread(output) {
      // This also reads whatever the schema handed on unseen.
      const mayHide = mayHideState(output);
      return JSON.stringify(message, (_, value: unknown) => {
        const read = readsOf.get(value);
        // An object that was never looked into may sit whole in a private field.
        if (!read) return value;
        if (mayHide && Object.keys(read).length === 0) return readAll(value);
        const keys = Object.keys(value as object).filter((key) => read[key]);
        return Object.fromEntries(keys.map((key) => [key, Reflect.get(value as object, key)]));
      });
    },
  };
}

function readAll(value: unknown): unknown {
  objectsIn(value);
  return value;
}

const SEE_THROUGH: unknown[] = [Object, Array, Date, Map, Set].map(({ prototype }) => prototype);

/** Whether comparing two outputs may miss a difference, such as one in a private field. */
export function mayHideState(output: unknown): boolean {
  return [...objectsIn(output)].some(
    (part) =>
      !SEE_THROUGH.includes(Object.getPrototypeOf(part) ?? Object.prototype) &&
      (Object.keys(part).length === 0 || String(part.constructor).includes('this.#')),
  );
}

/** The JSON without the properties that the output lacks. */
export function withoutAbsent(json: string, output: unknown): string {
  return JSON.stringify(keepShared(JSON.parse(json), output));
}

function keepShared(input: unknown, output: unknown): unknown {
  if (Array.isArray(input) && Array.isArray(output)) {
    return input.map((item, index) => keepShared(item, output[index]));
  }
  if (!isRecord(input) || !isRecord(output) || output instanceof Map) return input;
  const keys = Object.keys(input).filter((key) => Object.hasOwn(output, key));
  return Object.fromEntries(keys.map((key) => [key, keepShared(input[key], output[key])]));
}

function objectsIn(value: unknown): Set<object> {
  const found = new Set<object>();
  const add = (part: unknown): void => void (Object(part) === part && found.add(part as object));
  add(value);
  for (const part of found) {
    for (const member of part instanceof Map || part instanceof Set ? part : Object.values(part)) {
      add(member);
    }
  }
  return found;
}
