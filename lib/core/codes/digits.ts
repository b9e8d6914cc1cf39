/** Of 256 bits, so the remainder's bias is under 2^-149 at the greatest length. */
export function digitsOf(seed: Buffer, length: number): string {
  return String(BigInt(`0x${seed.toString('hex')}`) % 10n ** BigInt(length)).padStart(length, '0');
}

const LONGEST_TYPED = 256;
const FILLERS = /[\s\p{Pd}\u2212\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;
const DIGIT = /\p{Nd}/u;

/**
 * The digits that were meant. Other text, such as a recovery code for the app's `check`, is only
 * trimmed. `undefined` for what nobody has typed.
 */
export function readTyped(given: unknown, length: number): string | undefined {
  if (given === undefined || given === null) return '';
  if (typeof given === 'number') {
    return Number.isSafeInteger(given) && given >= 0
      ? String(given).padStart(length, '0')
      : undefined;
  }
  if (typeof given !== 'string' || given.length > LONGEST_TYPED) return undefined;
  const bare = given.replace(FILLERS, '');
  return /^\p{Nd}*$/u.test(bare) ? Array.from(bare, valueOf).join('') : given.trim();
}

/** Unicode keeps each script's digits in a row, from zero to nine. */
function valueOf(digit: string): number {
  const code = digit.codePointAt(0) as number;
  let first = code;
  while (DIGIT.test(String.fromCodePoint(first - 1))) first--;
  return (code - first) % 10;
}
