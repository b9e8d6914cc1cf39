import { types } from 'node:util';
import type { FormatSettings, TokenFormat } from '../formats/format.js';
import type { OptionChecks } from '../support/option-checks.js';
import type { Secret } from './options.js';

export type Warn = (message: string) => void;

const SHORTEST_SECRET = 32;
const HOW_TO_MAKE_ONE = '`mortal-token secret` prints a good one';

/** The `secret` option as a format takes it. */
export function readSecrets(
  checks: OptionChecks,
  given: unknown,
  format: TokenFormat,
  warn: Warn,
): FormatSettings['secrets'] {
  // A format that derives no keys shares its secret with another program, byte for byte.
  const isOurs = format.features.includes('scope');
  const entries: unknown[] = Array.isArray(given) ? given : [given];
  const [first, ...rest] = Array.from(entries, (entry) =>
    toBytes(checks, entry, isOurs && !format.sharesSecret),
  );
  if (!first?.length) {
    throw checks.error(
      'secret',
      `is not set. Check the variable that it comes from; ${HOW_TO_MAKE_ONE}`,
    );
  }
  const secrets = [first, ...rest.filter((secret) => secret.length > 0)] as const;

  if (secrets.some((secret) => secret.length < SHORTEST_SECRET)) {
    const problem = `is shorter than ${SHORTEST_SECRET} bytes`;
    if (isOurs) throw checks.error('secret', `${problem}; ${HOW_TO_MAKE_ONE}`);
    warn(
      checks.describe(
        'secret',
        `${problem}, so one ${format.name} token may be enough to guess it`,
      ),
    );
  }
  if (isOurs && !format.sharesSecret && entries.some(isTextFileReadAsBytes)) {
    warn(
      checks.describe(
        'secret',
        "is given as bytes that end in a line break, which counts as part of it. Read the file as 'utf8' to have it dropped",
      ),
    );
  }
  return secrets;
}

/** Its giver may wipe the bytes, and a key of zeros is one that anyone knows. */
export function copyOfSecret(secret: Secret): Secret {
  if (Array.isArray(secret)) return secret.map(copyOfSecret) as Secret;
  return types.isUint8Array(secret) ? new Uint8Array(secret) : secret;
}

// Always a copy, and never in Buffer's shared pool.
function toBytes(checks: OptionChecks, entry: unknown, trim: boolean): Uint8Array {
  if (entry === undefined || entry === null) return new Uint8Array();
  if (typeof entry === 'string') return new TextEncoder().encode(trim ? entry.trim() : entry);
  if (types.isUint8Array(entry)) return new Uint8Array(entry);
  throw checks.error('secret', 'must be a string, bytes, or a list of them');
}

function isTextFileReadAsBytes(entry: unknown): boolean {
  return (
    types.isUint8Array(entry) && /^\uFEFF?[ -~]+[\r\n]+$/.test(new TextDecoder().decode(entry))
  );
}
