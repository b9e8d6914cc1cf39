// Every speed trick is in this file. Each function gives what its plain node:crypto or Buffer
// counterpart gives, and its test holds it to that.
import { hash, randomBytes, randomFillSync, type BinaryToTextEncoding } from 'node:crypto';
import { startupSnapshot } from 'node:v8';
import type { Digest } from './format.js';

// Reused between calls. Nothing here yields or calls back, so no two uses overlap.
const scratch = Buffer.alloc(32 * 1024);
const scratchWords = wordsOf(scratch);

function wordsOf({ buffer, byteOffset, length }: Buffer): DataView {
  return new DataView(buffer, byteOffset, length);
}

/** Room for `offset` bytes and a string of `length` in UTF-8. Good until the next call here. */
export function borrowBuffer(offset: number, length: number): Buffer {
  const bytes = offset + length * 3;
  return bytes <= scratch.length ? scratch : Buffer.alloc(bytes);
}

const scratchViews = Array.from<Buffer | undefined>({ length: 1024 });

/** `buffer.subarray(0, length)`, without a new view each time for the lengths of most tokens. */
function startOf(buffer: Buffer, length: number): Buffer {
  if (buffer !== scratch || length >= scratchViews.length) return buffer.subarray(0, length);
  return (scratchViews[length] ??= scratch.subarray(0, length));
}

/** HMAC with one key. */
export interface Hmac {
  /** `createHmac(digest, key).update(text).digest('base64url') + suffix` */
  sign(text: string): string;
  /**
   * If `sign(text.slice(0, dot)) === text.slice(dot + 1)`, compared in constant time, it gives
   * `Buffer.from(text.slice(start, dot), 'base64url')`. That is good until the next call here.
   */
  readSigned(text: string, start: number, dot: number): Buffer | undefined;
}

// A hash as a string, two bytes to a character, costs a quarter of a Buffer. Node keeps every pair,
// lone surrogates too, and reads it little-endian on every machine. Only its types omit this.
const BYTE_PAIRS = 'utf16le' as BinaryToTextEncoding;
const encoder = new TextEncoder();

/** The two hashes of RFC 2104 section 2, over pads that are computed once. */
export function prepareHmac(digest: Digest, key: Uint8Array, suffix = ''): Hmac {
  const blockSize = digest === 'sha256' ? 64 : 128;
  const blockKey = key.length > blockSize ? hash(digest, key, 'buffer') : key;
  const innerPad = Buffer.alloc(blockSize);
  const outer = Buffer.alloc(blockSize + hash(digest, '', 'buffer').length);
  const outerWords = wordsOf(outer);
  for (let index = 0; index < blockSize; index++) {
    innerPad[index] = (blockKey[index] ?? 0) ^ 0x36;
    outer[index] = (blockKey[index] ?? 0) ^ 0x5c;
  }
  // Short of the end, where `decodeToStart` needs room to fill up a group.
  const afterPad = scratch.subarray(blockSize, -3);

  /** Of the `length` bytes that follow the first block of `inner`. */
  function hmacOf(inner: Buffer, length: number, encoding: BinaryToTextEncoding): string {
    inner.set(innerPad);
    const innerHash = hash(digest, startOf(inner, blockSize + length), BYTE_PAIRS);
    for (let index = 0; index < innerHash.length; index++) {
      outerWords.setUint16(blockSize + 2 * index, innerHash.charCodeAt(index), true);
    }
    return hash(digest, outer, encoding);
  }

  function sign(text: string): string {
    const inner = borrowBuffer(blockSize, text.length);
    // UTF-8, because Latin-1 would fold a character above U+00FF onto an ASCII one.
    return hmacOf(inner, inner.write(text, blockSize), 'base64url') + suffix;
  }

  // The text is copied once, and hashed, compared and decoded as those bytes.
  function readSigned(text: string, start: number, dot: number): Buffer | undefined {
    const { read, written } = encoder.encodeInto(text, afterPad);
    if (read !== text.length || written !== read) {
      // Too long for the buffer, or not ASCII.
      const isSigned = equalInConstantTime(sign(text.slice(0, dot)), text.slice(dot + 1));
      return isSigned ? Buffer.from(text.slice(start, dot), 'base64url') : undefined;
    }
    if (suffix && !text.endsWith(suffix)) return undefined;
    const expected = hmacOf(scratch, dot, BYTE_PAIRS);
    // A signature is shorter than a block, so it is decoded over the pad and the body stays whole.
    if (!scratchSpells(expected, blockSize + dot + 1, blockSize + written - suffix.length)) {
      return undefined;
    }
    return (
      decodeToStart(blockSize + start, blockSize + dot) ??
      Buffer.from(text.slice(start, dot), 'base64url')
    );
  }

  return { sign, readSigned };
}

/** Whether this is the one spelling of these bytes in Base64. Its time tells nothing of them. */
function scratchSpells(bytePairs: string, start: number, end: number): boolean {
  const byteLength = 2 * bytePairs.length;
  if (end - start !== Math.ceil((byteLength * 4) / 3) || !decodeToStart(start, end)) return false;
  // The last character's spare bits land in the next byte, and must be zero (RFC 4648 section 3.5).
  let difference = byteLength % 3 === 0 ? 0 : (scratch[byteLength] as number);
  for (let index = 0; index < bytePairs.length; index++) {
    difference |= bytePairs.charCodeAt(index) ^ scratchWords.getUint16(2 * index, true);
  }
  return difference === 0;
}

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const SEXTETS = Int8Array.from({ length: 256 }, (_, code) =>
  ALPHABET.indexOf(String.fromCharCode(code)),
);
const sextetOf = (lowByte: number): number => SEXTETS[lowByte & 0xff] as number;

/**
 * URL-safe Base64, to the start of the buffer. It also overwrites three bytes from `end`. Gives
 * `undefined` for any other character, and for what is so long that Node is faster.
 */
function decodeToStart(start: number, end: number): Buffer | undefined {
  if (end - start > 200) return undefined;
  // Zero bits, to fill up the last group.
  scratch[end] = scratch[end + 1] = scratch[end + 2] = 65;
  let all = 0;
  for (let from = start, to = 0; from < end; from += 4, to += 3) {
    const four = scratchWords.getInt32(from);
    const group =
      (sextetOf(four >> 24) << 18) |
      (sextetOf(four >> 16) << 12) |
      (sextetOf(four >> 8) << 6) |
      sextetOf(four);
    all |= group;
    scratchWords.setInt32(to, group << 8);
  }
  return all < 0 ? undefined : startOf(scratch, ((end - start) * 3) >> 2);
}

/** `bytes.readIntBE(offset, 6)`, where the bytes are known to be there. */
export function readInt48(bytes: Buffer, offset: number): number {
  const at = (index: number): number => bytes[offset + index] as number;
  const high = ((at(0) << 24) | (at(1) << 16) | (at(2) << 8)) >> 8;
  return high * 2 ** 24 + ((at(3) << 16) | (at(4) << 8) | at(5));
}

/**
 * `expected === given`, in a time that depends only on the length. `timingSafeEqual` does the same
 * to bytes, but copying both strings into buffers costs as much as a hash.
 */
export function equalInConstantTime(expected: string, given: string): boolean {
  if (expected.length !== given.length) return false;
  let difference = 0;
  for (let index = 0; index < expected.length; index++) {
    difference |= expected.charCodeAt(index) ^ given.charCodeAt(index);
  }
  return difference === 0;
}

const randomPool = Buffer.alloc(4096);
let randomUsed = randomPool.length;

/** `randomBytes(length).toString('base64url')`, drawn in batches. No byte is handed out twice. */
export function randomBase64Url(length: number): string {
  if (randomUsed + length > randomPool.length) {
    // Every process that starts from a snapshot would get the same rest of the batch.
    if (startupSnapshot.isBuildingSnapshot()) return randomBytes(length).toString('base64url');
    randomFillSync(randomPool);
    randomUsed = 0;
  }
  return randomPool.toString('base64url', randomUsed, (randomUsed += length));
}
