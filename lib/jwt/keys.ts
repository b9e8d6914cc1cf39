import {
  createECDH,
  createPrivateKey,
  createPublicKey,
  hkdfSync,
  sign,
  verify,
  type KeyObject,
} from 'node:crypto';
import { prepareHmac, type Hmac } from '../core/formats/fast-crypto.js';
import type { PublicJwk } from '../core/formats/format.js';
import { VERSION_MARK } from '../core/formats/native/parts.js';

export const ALGORITHMS = ['HS256', 'HS384', 'HS512', 'ES256'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

const DIGESTS = { HS256: 'sha256', HS384: 'sha384', HS512: 'sha512' } as const;

export type Tag = (tokenId: string, value: string) => string;

/** All that one secret gives one scope. See "JWTs" in docs/format.md. */
export interface Key extends Hmac {
  /** The `kid`. It differs by scope, so it keeps apart even those that share a secret. */
  readonly id: string;
  /** The tags that tie a token to a `bindTo` value, and to an audience. */
  readonly bind: Tag;
  readonly place: Tag;
  readonly publicJwk?: PublicJwk;
}

export function deriveKey(secret: Uint8Array, scope: string, algorithm: Algorithm): Key {
  const derive = (purpose: string, length: number): Buffer =>
    Buffer.from(
      hkdfSync('sha256', secret, 'mortal-token/1', `jwt-${purpose}:${algorithm}:${scope}`, length),
    );
  const id = VERSION_MARK + derive('id', 6).toString('base64url');
  const tagOf = (purpose: string): Tag => {
    const hmac = prepareHmac('sha256', derive(purpose, 32));
    return (tokenId, value) => hmac.sign(`${tokenId}.${value}`).slice(0, 22);
  };
  const common = { id, bind: tagOf('bind'), place: tagOf('audience') };
  if (algorithm !== 'ES256') return { ...common, ...prepareHmac(DIGESTS[algorithm], secret) };

  const { d, ...point } = keyPairOf(derive('sign', 48));
  const privateKey = createPrivateKey({ format: 'jwk', key: { ...point, d } });
  return {
    ...common,
    publicJwk: { ...point, kid: id, alg: algorithm, use: 'sig' },
    sign: (text) =>
      sign('sha256', Buffer.from(text), { key: privateKey, dsaEncoding }).toString('base64url'),
    readSigned: readerOf(createPublicKey(privateKey)),
  };
}

// RFC 7518 section 3.4: the two numbers side by side, and not in DER.
const dsaEncoding = 'ieee-p1363';

export function readerOf(key: KeyObject): Hmac['readSigned'] {
  return (text, start, dot) => {
    const given = text.slice(dot + 1);
    const signature = Buffer.from(given, 'base64url');
    if (signature.length !== 64 || signature.toString('base64url') !== given) return undefined;
    const isSigned = verify(
      'sha256',
      Buffer.from(text.slice(0, dot)),
      { key, dsaEncoding },
      signature,
    );
    return isSigned ? Buffer.from(text.slice(start, dot), 'base64url') : undefined;
  };
}

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

/** The 128 bits that it has to spare leave no bias (FIPS 186-5, appendix A.2.1). */
function keyPairOf(seed: Buffer): { kty: 'EC'; crv: 'P-256'; x: string; y: string; d: string } {
  const scalar = (BigInt(`0x${seed.toString('hex')}`) % (P256_ORDER - 1n)) + 1n;
  const d = Buffer.from(scalar.toString(16).padStart(64, '0'), 'hex');
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(d);
  const point = curve.getPublicKey();
  const [x, y] = [point.toString('base64url', 1, 33), point.toString('base64url', 33)];
  return { kty: 'EC', crv: 'P-256', x, y, d: d.toString('base64url') };
}
