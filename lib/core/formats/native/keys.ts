import { hkdfSync } from 'node:crypto';
import { prepareHmac, type Hmac } from '../fast-crypto.js';
import type { Digest } from '../format.js';

/** All that one secret gives one scope. See "Keys" in docs/format.md. */
export interface Key extends Hmac {
  /** Names the key in a token, so that a verifier with many secrets computes one MAC. */
  readonly id: string;
  /** The tag that ties a token to a `bindTo` value. */
  readonly bind: (tokenId: string, value: string) => Buffer;
  /** The tag that ties a token to an audience, in Base64. */
  readonly place: (tokenId: string, audience: string) => string;
  /** Of a scope with `code`. */
  readonly codeSeed: ((tokenId: string) => Buffer) | undefined;
  /** The AES key of one token's message. */
  readonly cipherKey: (tokenId: string) => Buffer;
}

export const KEY_ID_LENGTH = 8;
export const BINDING_BYTES = 16;
// A multiple of three, so that its Base64 is the start of the whole HMAC's.
export const AUDIENCE_BYTES = 18;

export function deriveKey(
  secret: Uint8Array,
  scope: string,
  digest: Digest,
  kind: '' | 'refresh-' | 'code-',
): Key {
  // The kind comes first, so that no scope's name can lead to another kind's keys.
  const derive = (purpose: string, length: number): Buffer =>
    Buffer.from(
      hkdfSync('sha256', secret, 'mortal-token/1', `${kind}${purpose}:${digest}:${scope}`, length),
    );

  // Of the three digests, only SHA-384 can end in "-" or "_", which mail clients cut off.
  const { sign, readSigned } = prepareHmac(
    digest,
    derive('sign', 64),
    digest === 'sha384' ? '0' : '',
  );
  const bind = prepareHmac('sha256', derive('bind', 32)).sign;
  const place = prepareHmac('sha256', derive('audience', 32)).sign;
  const digits = kind === 'code-' ? prepareHmac('sha256', derive('digits', 32)).sign : undefined;
  const encrypt = prepareHmac('sha256', derive('encrypt', 32)).sign;

  return {
    id: derive('id', 6).toString('base64url'),
    sign,
    readSigned,
    bind: (tokenId, value) =>
      Buffer.from(bind(`${tokenId}.${value}`), 'base64url').subarray(0, BINDING_BYTES),
    place: (tokenId, audience) =>
      place(`${tokenId}.${audience}`).slice(0, (AUDIENCE_BYTES / 3) * 4),
    codeSeed: digits && ((tokenId) => Buffer.from(digits(tokenId), 'base64url')),
    cipherKey: (tokenId) => Buffer.from(encrypt(tokenId), 'base64url'),
  };
}
