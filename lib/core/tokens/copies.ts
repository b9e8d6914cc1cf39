// Nest's ClassSerializerInterceptor copies an object's own properties and ignores its prototype,
// which would leave `{}` of a token. So a token has these three as its own, and none holds the text.
import { MortalTokenConfigError } from '../errors.js';

export const COPIED_KEYS = ['copiedText', 'toString', 'toJSON'] as const;

interface TokenOrCopy {
  readonly text?: string;
  readonly copiedText: string | (() => string);
}

/** The serializer calls each method that it finds, and its copy gets the result: here, the text. */
export function copiedText(this: { readonly text: string }): string {
  return this.text;
}

/** `toString` and `toJSON`, of a token and of its copies. */
export function textOfTokenOrCopy(this: TokenOrCopy): string {
  const text = this.text ?? this.copiedText;
  if (typeof text === 'string') return text;
  throw new MortalTokenConfigError('This copy of a MortalToken has lost its text. Use token.text.');
}

// No longer `instanceof Function`, so the serializer hands it on to the copy and does not call it.
Object.setPrototypeOf(
  textOfTokenOrCopy,
  Object.create(Object.prototype, Object.getOwnPropertyDescriptors(Function.prototype)) as object,
);
