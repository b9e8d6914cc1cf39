import fc from 'fast-check';

export const textOf = (...pieces) =>
  fc.string({
    unit: fc.oneof(
      { weight: 9, arbitrary: fc.constantFrom(...pieces) },
      { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
    ),
  });

export function resultOrError(call) {
  try {
    return call();
  } catch (error) {
    return error;
  }
}
