import { buffer } from 'node:stream/consumers';

/** `undefined` if it is not text. */
export async function readStandardInput(): Promise<string | undefined> {
  return decodeText(await buffer(process.stdin));
}

/** UTF-8 or UTF-16, with or without a byte-order mark, with any kind of line break. */
export function decodeText(bytes: Buffer): string | undefined {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    return text.includes('\0') ? undefined : text.replace(/\r\n?/g, '\n');
  } catch {
    return undefined;
  }
}

function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
