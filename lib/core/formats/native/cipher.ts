import { createCipheriv, createDecipheriv } from 'node:crypto';
import { randomBase64Url } from '../fast-crypto.js';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** AES-256-GCM: nonce, ciphertext, tag. See "Encryption" in docs/format.md for the safe limit. */
export function seal(key: Buffer, json: string): Buffer {
  const nonce = Buffer.from(randomBase64Url(NONCE_BYTES), 'base64url');
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  return Buffer.concat([nonce, cipher.update(json), cipher.final(), cipher.getAuthTag()]);
}

/** Throws unless `sealed` is what `seal` gave for this key. */
export function unseal(key: Buffer, sealed: Buffer): string {
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE_BYTES), {
    authTagLength: TAG_BYTES,
  });
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  const json = decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
  decipher.final();
  return json.toString();
}
