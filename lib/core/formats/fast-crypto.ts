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

const scratchViews = Array.from<Uint8Array | undefined>({ length: 1024 });

/** `buffer.subarray(0, length)`, without a new view each time for the lengths of most tokens. */
function startOf(buffer: Buffer, length: number): Uint8Array {
  if (buffer !== scratch || length >= scratchViews.length) return buffer.subarray(0, length);
  return (scratchViews[length] ??= scratch.subarray(0, length));
}

/**
 * `(text) => createHmac(digest, key).update(text).digest('base64url')`, as the two hashes of
 * RFC 2104 section 2 over pads that are computed once.
 */
export function prepareHmac(digest: Digest, key: Uint8Array): (text: string) => string {
  const blockSize = digest === 'sha256' ? 64 : 128;
  const blockKey = key.length > blockSize ? hash(digest, key, 'buffer') : key;
  const innerPad = Buffer.alloc(blockSize);
  const outer = Buffer.alloc(blockSize + hash(digest, '', 'buffer').length);
  for (let index = 0; index < blockSize; index++) {
    innerPad[index] = (blockKey[index] ?? 0) ^ 0x36;
    outer[index] = (blockKey[index] ?? 0) ^ 0x5c;
  }

  return (text) => {
    const inner = borrowBuffer(blockSize, text.length);
    inner.set(innerPad);
    // UTF-8, because Latin-1 would fold a character above U+00FF onto an ASCII one.
    const length = blockSize + inner.write(text, blockSize);
    // A string result costs a quarter of a Buffer.
    const innerHash = hash(digest, startOf(inner, length), 'binary');
    for (let index = 0; index < innerHash.length; index++) {
      outer[blockSize + index] = innerHash.charCodeAt(index);
    }
    return hash(digest, outer, 'base64url');
  };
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
