// Instrumentation hands Nest wrappers in place of an app's functions. It copies their metadata, as
// Nest's own decorators would fail otherwise, so a note in that leads from a wrapper back.
const ORIGINAL = 'mortal-token:original';

export function noteAsOriginal(original: object): void {
  if (!Reflect.hasOwnMetadata(ORIGINAL, original)) {
    Reflect.defineMetadata(ORIGINAL, original, original);
  }
}

/** The function itself, if it carries no such note. */
export function originalOf<Fn extends object>(wrapper: Fn): Fn {
  return (Reflect.getMetadata(ORIGINAL, wrapper) as Fn | undefined) ?? wrapper;
}
