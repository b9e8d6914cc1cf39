import type { FormatSettings, TokenFormat } from '../formats/format.js';
import { nativeFormat } from '../formats/native/native-format.js';
import type { OptionChecks } from '../support/option-checks.js';
import type { ScopeOptions } from './options.js';
import type { OpenFormat, Scope } from './scope.js';
import { readSecrets, type Warn } from './secrets.js';

/** Gives `format` and each entry of `accept` its secrets. */
export function openFormats(
  scopeChecks: OptionChecks,
  { format: written = nativeFormat(), accept = [], secret: ownSecret }: ScopeOptions,
  warn: Warn,
  shared: Omit<FormatSettings, 'secrets'>,
): Scope['formats'] {
  const open = (checks: OptionChecks, format: TokenFormat, secret: unknown): OpenFormat => {
    if (typeof format?.open !== 'function' || !Array.isArray(format.features)) {
      throw checks.error('format', 'must be a format, such as gemV2(), with its parentheses');
    }
    const settings = { ...shared, secrets: readSecrets(checks, secret, format, warn) };
    return { format, settings, codec: format.open(settings) };
  };

  if (!Array.isArray(accept)) {
    throw scopeChecks.error('accept', 'must be a list of { format, secret }');
  }
  return [
    open(scopeChecks, written, ownSecret),
    ...accept.map((entry, index) => {
      const checks = scopeChecks.within(`accept[${index}]`);
      checks.keys(entry, ['format', 'secret']);
      return open(checks, entry.format, 'secret' in entry ? entry.secret : ownSecret);
    }),
  ];
}

/** The same formats and secrets, with keys that are derived apart. */
export function forRefreshTokens(formats: Scope['formats']): Scope['formats'] {
  const reopen = ({ format, settings: given }: OpenFormat): OpenFormat => {
    const settings = { ...given, refresh: true };
    return { format, settings, codec: format.open(settings) };
  };
  return [reopen(formats[0]), ...formats.slice(1).map(reopen)];
}

/** Whether a token meant for one scope would be authentic in the other. */
export function acceptEachOther(one: Scope, other: Scope): boolean {
  const unscoped = (scope: Scope): OpenFormat[] =>
    scope.formats.filter(({ format }) => !format.features.includes('scope'));

  return unscoped(one).some((writer) =>
    unscoped(other).some((reader) =>
      writer.settings.secrets.some((secret) => readsProbe(writer, secret, reader)),
    ),
  );
}

function readsProbe(writer: OpenFormat, secret: Uint8Array, reader: OpenFormat): boolean {
  const now = Date.now();
  try {
    const probe = writer.format
      .open({ ...writer.settings, secrets: [secret] })
      .write({ json: '"probe"', issuedAt: now, expiresAt: now + writer.settings.ttl });
    return typeof reader.codec.read(probe, now) !== 'string';
  } catch {
    // A format that takes no string as its message: go by name and secret.
    return (
      writer.format.name === reader.format.name &&
      reader.settings.secrets.some((each) => Buffer.compare(each, secret) === 0)
    );
  }
}
