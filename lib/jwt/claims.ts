import { hash } from 'node:crypto';
import { equalInConstantTime } from '../core/formats/fast-crypto.js';
import type { TokenContents, TokenDraft } from '../core/formats/format.js';
import { isRecord, type OptionChecks } from '../core/support/option-checks.js';
import type { Key, Tag } from './keys.js';

/** What the claims of one scope's tokens must say. */
export interface Expected {
  readonly checks: OptionChecks;
  readonly issuer: string | undefined;
  readonly audience: string | undefined;
}

/** The claim `mt`, for what no registered claim says. */
interface Own {
  readonly first?: number | undefined;
  readonly stored?: true | undefined;
  readonly remembered?: true | undefined;
  readonly bound?: string | undefined;
  readonly place?: string | undefined;
}

const SET_BY_FORMAT = ['iss', 'aud', 'exp', 'nbf', 'iat', 'jti', 'mt'];

const seconds = (time: number): number => Math.floor(time / 1000);

/** Times are rounded inward, so that no token outlives its record. */
export function writeClaims(
  { checks, issuer, audience }: Expected,
  key: Key,
  id: string,
  draft: TokenDraft,
): string {
  const message: unknown = JSON.parse(draft.json ?? '{}');
  if (!isRecord(message)) {
    throw checks.error('message', 'must be an object in a JWT, as its properties are the claims');
  }
  const taken = SET_BY_FORMAT.find((claim) => Object.hasOwn(message, claim));
  if (taken) {
    throw checks.error(`message.${taken}`, 'is a claim that the jwt format sets. Leave it out');
  }

  const { firstIssuedAt, notBefore, boundValue, stored } = draft;
  const own: Own = {
    first: firstIssuedAt === undefined ? undefined : seconds(firstIssuedAt),
    stored: stored || undefined,
    remembered: draft.remembered || undefined,
    bound: boundValue === undefined ? undefined : key.bind(id, boundValue),
    place: draft.audience === undefined ? undefined : key.place(id, draft.audience),
  };
  return JSON.stringify({
    ...message,
    iss: issuer,
    aud: audience,
    iat: seconds(draft.issuedAt),
    nbf: notBefore === undefined ? undefined : Math.ceil(notBefore / 1000),
    exp: seconds(draft.expiresAt),
    jti: id,
    mt: Object.values(own).some((each) => each !== undefined) ? own : undefined,
  });
}

const isTime = (claim: unknown): claim is number =>
  typeof claim === 'number' && Math.abs(claim) < 8e12;
const isTimeOrAbsent = (claim: unknown): claim is number | undefined =>
  claim === undefined || isTime(claim);

/** For authenticated payloads only, which another library may have written. */
export function readClaims(
  { issuer, audience }: Expected,
  key: Key,
  json: string,
): TokenContents | 'malformed' | 'forged' {
  const claims = parseObject(json);
  if (!claims) return 'malformed';
  const { iss, aud, exp, nbf, iat, jti, mt, ...message } = claims;
  if (!isTime(exp) || !isTimeOrAbsent(nbf) || !isTimeOrAbsent(iat)) return 'malformed';
  const { first, stored, remembered, bound, place } = (mt ?? {}) as Own;
  if (!isTimeOrAbsent(first) || (jti !== undefined && typeof jti !== 'string')) return 'malformed';

  // RFC 8725 sections 3.8 and 3.9. A scope with no audience is not among any (RFC 7519 section 4.1.3).
  if (issuer !== undefined && iss !== issuer) return 'forged';
  if (aud !== audience && !(Array.isArray(aud) && aud.includes(audience))) return 'forged';

  const id = jti || hash('sha256', json, 'base64url').slice(0, 16);
  return {
    id,
    message,
    // One that does not say is no recent login.
    issuedAt: (iat ?? 0) * 1000,
    expiresAt: exp * 1000,
    notBefore: nbf === undefined ? undefined : nbf * 1000,
    firstIssuedAt: first === undefined ? undefined : first * 1000,
    isBoundTo: checkOf(key.bind, id, bound),
    isFor: checkOf(key.place, id, place),
    stored: stored === true,
    remembered: remembered === true,
  };
}

function checkOf(tag: Tag, id: string, given: unknown): ((value: string) => boolean) | undefined {
  return given === undefined
    ? undefined
    : (value) => equalInConstantTime(tag(id, value), String(given));
}

export function parseObject(json: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(json);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
