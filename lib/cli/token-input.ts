import { readStandardInput } from './input.js';
import { UsageError } from './usage.js';

// It starts a word, or follows an escape such as the %3D of a nested URL. A last dot ends a sentence.
const TOKEN = /(?<=^|[^\w.-]|%[\dA-Fa-f]{2}|\\u[\dA-Fa-f]{4}|\\[nrt])mt1\.[\w.-]*[\w-]/g;
// A scope's `prefix` is not signed, so it is left off.
const AFTER_PREFIX = /(?<=[\w-])mt1\.[\w-]{8}\.[\w.-]*[\w-]/g;

/** The token in a header, a URL, a cookie, JSON or quotes. If there is none, all of the text. */
export async function readToken(command: string, operands: string[]): Promise<string> {
  const isPiped = operands.length === 1 && operands[0] === '-';
  // What is not text gives something that no format accepts.
  const pasted = isPiped ? ((await readStandardInput()) ?? '\uFFFD') : operands.join(' ');
  const [token, ...others] = findTokens(pasted);
  if (others.length > 0) {
    throw new UsageError(`${command} takes one token, and this has ${others.length + 1}.`);
  }
  if (token !== undefined || operands.length === 1) return token ?? pasted.trim();
  throw new UsageError(`${command} takes one token, or "-" to read it from standard input.`);
}

export function findTokens(pasted: string): string[] {
  const found = [...new Set(pasted.match(TOKEN))];
  const prefixed = pasted.match(AFTER_PREFIX) ?? [];
  // A host may be called mt1 too.
  const whole = [...new Set([...found, ...prefixed])].filter((each) => each.split('.').length >= 5);
  return whole.length > 0 ? whole : found;
}
