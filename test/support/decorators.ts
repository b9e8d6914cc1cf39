function wrapping(prepare) {
  return () => (_target, _key, descriptor) => {
    const original = descriptor.value;
    descriptor.value = function (...args) {
      return original.apply(this, args);
    };
    prepare(descriptor.value, original);
  };
}

export function copyMetadata(copy, original) {
  for (const key of Reflect.getMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getMetadata(key, original), copy);
  }
}

/** The ways in which apps' own decorators replace a method. */
export const Timed = wrapping(() => {});
export const Copying = wrapping(copyMetadata);
export const Inheriting = wrapping(Object.setPrototypeOf);
export const Proxied = () => (_target, _key, descriptor) => ({
  ...descriptor,
  value: new Proxy(descriptor.value, {}),
});
