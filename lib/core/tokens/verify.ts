// The verify path, for sync and async calls and for every format:
// text -> signature -> time -> schema -> state.
import type { RefusalDetails, RefusalReason } from '../errors.js';
import type { TokenContents } from '../formats/format.js';
import { applySchema } from '../scopes/schema.js';
import type { Scope } from '../scopes/scope.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { askFallback, FALLBACK, isFromFallback, MOVED_IN } from './fallback.js';
import { noteUse } from './records.js';
import { checkState } from './state.js';
import { MortalToken } from './token.js';

/** What came of verifying a text. A refusal has its `token` only if the signature is good. */
export type Recovery<Message = unknown> =
  | { readonly valid: true; readonly token: MortalToken<Message> }
  | ({
      readonly valid: false;
      readonly reason: RefusalReason;
      readonly token?: MortalToken;
    } & RefusalDetails);

/** A text whose signature is good. */
export interface Authentic {
  readonly text: string;
  readonly format: string;
  readonly contents: TokenContents;
  /** When it was found so. */
  readonly now: number;
}

/** `stateless` leaves `bindTo` and the store to a caller that asks them itself. */
type Use = 'keep' | 'spend' | 'stateless';

/** Gives a promise only if the scope is stateful, or its schema or fallback is async. */
export function verifyText(
  scope: Scope,
  input: unknown,
  use: Use,
  maxAge?: number,
): MaybePromise<Recovery> {
  const now = scope.now();
  const authentic = authenticate(scope, input, now);
  if (typeof authentic !== 'string') return checkAuthentic(scope, authentic, use, maxAge);
  if (authentic !== 'malformed' || !scope.fallback) return { valid: false, reason: authentic };

  return andThen(authenticateByFallback(scope, input), (accepted) =>
    accepted ? checkAuthentic(scope, accepted, use, maxAge) : { valid: false, reason: authentic },
  );
}

function checkAuthentic(
  scope: Scope,
  authentic: Authentic,
  use: Use,
  maxAge: number | undefined,
): MaybePromise<Recovery> {
  const untimely = checkTime(scope, authentic.contents, authentic.now, maxAge);
  if (untimely) return recoveryOf(scope, authentic, untimely);
  return scope.schema ? checkSchema(scope, authentic, use) : checkScopeState(scope, authentic, use);
}

function checkSchema(scope: Scope, authentic: Authentic, use: Use): MaybePromise<Recovery> {
  return andThen(applySchema(scope.schema, authentic.contents.message), (result) => {
    if (result.issues) return recoveryOf(scope, authentic, 'invalid-message');
    const contents = { ...authentic.contents, message: result.value };
    return checkScopeState(scope, { ...authentic, contents }, use);
  });
}

export function authenticate(
  scope: Scope,
  input: unknown,
  now: number,
): Authentic | 'missing' | 'malformed' | 'forged' {
  const text = textOf(input);
  if (!text && isMissing(input)) return 'missing';
  if (text === undefined || text.length > scope.maxLength) return 'malformed';

  let reason: 'malformed' | 'forged' = 'malformed';
  for (const { format, codec } of scope.formats) {
    const contents = codec.read(text, now);
    if (contents && typeof contents === 'object') {
      return { text, format: format.name, contents, now };
    }
    if (contents === 'forged') reason = 'forged';
  }
  return reason;
}

/** For a text that `authenticate` calls malformed. */
export function authenticateByFallback(
  scope: Scope,
  input: unknown,
): MaybePromise<Authentic | undefined> {
  const text = textOf(input);
  if (!text) return undefined;
  return andThen(
    askFallback(scope, text, scope.now()),
    (contents) => contents && { text, format: FALLBACK, contents, now: scope.now() },
  );
}

function textOf(input: unknown): string | undefined {
  return typeof input === 'string' ? input.trim() : MortalToken.textOf(input);
}

export function isMissing(input: unknown): boolean {
  return typeof input === 'string' ? input.trim() === '' : input === undefined || input === null;
}

// Each comparison says what must be true, so that NaN on either side refuses.
export function checkTime(
  { clockTolerance }: Scope,
  contents: TokenContents,
  now: number,
  maxAge?: number,
): 'expired' | 'premature' | undefined {
  const { expiresAt, notBefore } = contents;
  if (!(Number.isFinite(expiresAt) && now < expiresAt + clockTolerance)) return 'expired';
  if (maxAge !== undefined && !isRecent(contents, now, maxAge)) return 'expired';
  if (notBefore !== undefined && !(now >= notBefore - clockTolerance)) return 'premature';
  return undefined;
}

/** From the first issue, so that no renewal or refresh makes a login look recent. */
export function isRecent(contents: TokenContents, now: number, maxAge: number): boolean {
  const { id, ageFrom, firstIssuedAt, issuedAt } = contents;
  return now - (ageFrom ?? firstIssuedAt ?? issuedAt) < maxAge && !id.startsWith(MOVED_IN);
}

function checkScopeState(scope: Scope, authentic: Authentic, use: Use): MaybePromise<Recovery> {
  const { isBoundTo, stored } = authentic.contents;
  // A token made under a rule that this scope lacks cannot be checked, and may be dead.
  if (isBoundTo && !scope.bindTo) return recoveryOf(scope, authentic, 'stale');
  if (stored && !scope.store) return recoveryOf(scope, authentic, 'revoked');

  // What a fallback accepts is in no store, and bound to nothing.
  if (!scope.stateful || use === 'stateless' || isFromFallback(authentic.contents)) {
    return recoveryOf(scope, authentic, undefined);
  }
  return recoverFromState(scope, authentic, use);
}

async function recoverFromState(
  scope: Scope,
  authentic: Authentic,
  use: 'keep' | 'spend',
): Promise<Recovery> {
  const reason = await checkState(scope, authentic.contents, use);
  if (scope.uses && !reason && use === 'keep') noteUse(scope, authentic.contents, authentic.now);
  return recoveryOf(scope, authentic, reason);
}

function recoveryOf(
  scope: Scope,
  authentic: Authentic,
  reason: RefusalReason | undefined,
): Recovery {
  const token = new MortalToken(scope, authentic.text, authentic.format, authentic.contents);
  return reason ? { valid: false, reason, token } : { valid: true, token };
}
