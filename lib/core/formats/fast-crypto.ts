// Every speed trick is in this file. Each function gives what its plain node:crypto or Buffer
// counterpart gives, and its test holds it to that.
import { hash, randomBytes, randomFillSync } from 'node:crypto';
import { startupSnapshot } from 'node:v8';
import type { Digest } from './format.js';

// Reused between calls. Nothing here yields or calls back, so no two uses overlap.
const scratch = Buffer.alloc(32 * 1024);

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

// The same as 'binary', but Node looks it up faster. A string costs a quarter of a Buffer.
const LATIN1 = 'latin1' as 'binary';
const encoder = new TextEncoder();

/** The two hashes of RFC 2104 section 2, over pads that are computed once. */
export function prepareHmac(digest: Digest, key: Uint8Array, suffix = ''): Hmac {
  const blockSize = digest === 'sha256' ? 64 : 128;
  const blockKey = key.length > blockSize ? hash(digest, key, 'buffer') : key;
  const innerPad = Buffer.alloc(blockSize);
  const outer = Buffer.alloc(blockSize + hash(digest, '', 'buffer').length);
  for (let index = 0; index < blockSize; index++) {
    innerPad[index] = (blockKey[index] ?? 0) ^ 0x36;
    outer[index] = (blockKey[index] ?? 0) ^ 0x5c;
  }
  const afterPad = scratch.subarray(blockSize);

  /** Of the `length` bytes that follow the first block of `inner`. */
  function hmacOf(inner: Buffer, length: number): string {
    inner.set(innerPad);
    const innerHash = hash(digest, startOf(inner, blockSize + length), LATIN1);
    for (let index = 0; index < innerHash.length; index++) {
      outer[blockSize + index] = innerHash.charCodeAt(index);
    }
    return hash(digest, outer, 'base64url') + suffix;
  }

  function sign(text: string): string {
    const inner = borrowBuffer(blockSize, text.length);
    // UTF-8, because Latin-1 would fold a character above U+00FF onto an ASCII one.
    return hmacOf(inner, inner.write(text, blockSize));
  }

  // The text is copied once, and hashed, compared and decoded as those bytes.
  function readSigned(text: string, start: number, dot: number): Buffer | undefined {
    const { read, written } = encoder.encodeInto(text, afterPad);
    if (read !== text.length || written !== read) {
      // Too long for the buffer, or not ASCII.
      const isSigned = equalInConstantTime(sign(text.slice(0, dot)), text.slice(dot + 1));
      return isSigned ? Buffer.from(text.slice(start, dot), 'base64url') : undefined;
    }
    if (!scratchHolds(hmacOf(scratch, dot), blockSize + dot + 1, blockSize + written)) {
      return undefined;
    }
    return (
      decodeInPlace(blockSize + start, blockSize + dot) ??
      Buffer.from(text.slice(start, dot), 'base64url')
    );
  }

  return { sign, readSigned };
}

/** In a time that depends only on the length. */
function scratchHolds(expected: string, start: number, end: number): boolean {
  const length = end - start;
  if (expected.length !== length) return false;
  let difference = 0;
  for (let index = 0; index < length; index++) {
    difference |= expected.charCodeAt(index) ^ (scratch[start + index] as number);
  }
  return difference === 0;
}

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const SEXTETS = Int8Array.from({ length: 256 }, (_, code) =>
  ALPHABET.indexOf(String.fromCharCode(code)),
);
const sextetAt = (index: number): number => SEXTETS[scratch[index] as number] as number;

/** URL-safe Base64, to the start of the buffer. Node is left what is long, or has other characters. */
function decodeInPlace(start: number, end: number): Buffer | undefined {
  if (end - start > 200) return undefined;
  // Zero bits, to fill up the last group.
  scratch[end] = scratch[end + 1] = scratch[end + 2] = 65;
  let all = 0;
  for (let from = start, to = 0; from < end; from += 4, to += 3) {
    const group =
      (sextetAt(from) << 18) |
      (sextetAt(from + 1) << 12) |
      (sextetAt(from + 2) << 6) |
      sextetAt(from + 3);
    all |= group;
    scratch[to] = group >> 16;
    scratch[to + 1] = group >> 8;
    scratch[to + 2] = group;
  }
  return all < 0 ? undefined : startOf(scratch, ((end - start) * 3) >> 2);
}

/** `bytes.readIntBE(offset, 6)`, where the bytes are known to be there. */
export function readInt48(bytes: Buffer, offset: number): number {
  let value = ((bytes[offset] as number) << 24) >> 24;
  for (let index = 1; index < 6; index++) value = value * 256 + (bytes[offset + index] as number);
  return value;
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
