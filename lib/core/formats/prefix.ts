import type { OptionChecks } from '../support/option-checks.js';
import type { TokenCodec } from './format.js';

export function resolvePrefix(checks: OptionChecks, given: unknown): string | undefined {
  if (given === undefined || (typeof given === 'string' && /^[a-z\d][\w-]{0,63}$/i.test(given))) {
    return given;
  }
  throw checks.error(
    'prefix',
    `must be up to 64 letters, digits, "_" and "-", such as 'acme_live_'`,
  );
}

/** It is not signed, and a text without it is read too, so adding one kills no token. */
export function withPrefix(codec: TokenCodec, prefix: string): TokenCodec {
  return {
    publicKeys: codec.publicKeys,
    write: (draft) => prefix + codec.write(draft),
    read(text, now) {
      const rest = text.startsWith(prefix) ? text.slice(prefix.length) : '';
      const contents = /^\S/.test(rest) ? codec.read(rest, now) : 'malformed';
      if (typeof contents === 'object') return contents;
      // An older text may start with the prefix by chance.
      const whole = codec.read(text, now);
      return whole === 'malformed' ? contents : whole;
    },
  };
}
