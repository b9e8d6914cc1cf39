import { readStandardInput } from './input.js';
import { UsageError, type Arguments } from './usage.js';

const UNIT =
  /^(m|[shdwy]|ms|mo|(msec|millisecond|sec|second|min|minute|hr|hour|day|week|month|yr|year)s?)$/i;

/** The message of `create`. */
export async function readMessage({
  flags,
  operands,
  afterTtl,
  isLiteral,
}: Arguments): Promise<unknown> {
  if (/^[\d.]+$/.test(flags.ttl ?? '') && UNIT.test(afterTtl ?? '')) {
    throw new UsageError(
      'a unit follows --ttl as a word of its own. Write --ttl 15m, or --ttl "15 minutes".',
    );
  }
  if (UNIT.test(/^[\d.]+ ?(.*)/.exec(afterTtl ?? '')?.[1] ?? '')) {
    throw new UsageError('a second duration follows --ttl. Give one, such as 90m.');
  }
  if (operands.length > 1) throw new UsageError('create takes one message. Put it in quotes.');
  const text = operands[0] === '-' && !isLiteral ? await readPiped() : operands[0];
  return flags.json ? parseJson(text) : text;
}

async function readPiped(): Promise<string> {
  const text = (await readStandardInput())?.replace(/\n$/, '');
  if (text) return text;
  throw new UsageError('"-" reads the message from standard input, which holds no text.');
}

export function parseJson(text = ''): unknown {
  let message: unknown;
  try {
    message = JSON.parse(text);
  } catch {
    throw new UsageError(`with --json the message must be JSON, such as '{"userId":42}'.`);
  }
  const numbers =
    text
      .replace(/\\./g, '')
      .replace(/"[^"]*"/g, '')
      .match(/\d[\d.eE+-]*/g) ?? [];
  if (numbers.every((each) => digitsOf(each) === digitsOf(String(Number(each))))) return message;
  throw new UsageError(
    'a number in the message would be rounded. Put it in double quotes, as a string.',
  );
}

/** Without the point, the exponent, and zeros at either end. */
function digitsOf(number: string): string {
  return /[1-9](\d*[1-9])?/.exec(number.replace(/\.|e.*/gi, ''))?.[0] ?? '';
}
