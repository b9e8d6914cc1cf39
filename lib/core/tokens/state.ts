// The checks that look outside the token: `bindTo` and the store.
import { MortalStoreError } from '../errors.js';
import type { TokenContents } from '../formats/format.js';
import type { Scope } from '../scopes/scope.js';
import type { TokenKey, TokenStatus } from '../stores/store.js';

/** For authenticated, timely tokens only. Spends last, so that a refused token is never spent. */
export async function checkState(
  scope: Scope,
  contents: TokenContents,
  use: 'keep' | 'spend',
): Promise<'stale' | 'used' | 'revoked' | undefined> {
  if (scope.bindTo && !isStillBound(contents, await boundValueOf(scope, contents.message))) {
    return 'stale';
  }
  const { store } = scope;
  if (!store) return undefined;
  const key = keyOf(scope, contents);
  return refusalFor(await askStore(() => (use === 'spend' ? store.spend(key) : store.status(key))));
}

export function isStillBound(contents: TokenContents, value: string | undefined): boolean {
  return value !== undefined && contents.isBoundTo?.(value) === true;
}

export function refusalFor(status: TokenStatus): 'used' | 'revoked' | undefined {
  if (status === 'alive') return undefined;
  return status === 'spent' ? 'used' : 'revoked';
}

/** What `bindTo` says now; `undefined` if the value is gone, or the scope has no `bindTo`. */
export async function boundValueOf(scope: Scope, message: unknown): Promise<string | undefined> {
  let value: unknown;
  try {
    value = (await scope.bindTo?.(message)) ?? undefined;
  } catch (cause) {
    // Wrapped, so that an exception of the app's, such as a 404, cannot pass for a refusal.
    const detail = cause instanceof Error ? `: ${cause.message}` : '';
    throw new Error(scope.checks.describe('bindTo', `threw${detail}`), { cause });
  }
  if (value === undefined || typeof value === 'string') return value;
  throw scope.checks.error('bindTo', 'must give a string, or undefined when the value is gone');
}

export function keyOf(
  scope: Scope,
  { id, message }: Pick<TokenContents, 'id' | 'message'>,
): TokenKey {
  return {
    scope: scope.name,
    subject: scope.subject && toSubject(scope, scope.subject(message)),
    id,
  };
}

/** A numeric id and its digits are the same subject, so that `revokeAll` cannot miss by type. */
export function toSubject(scope: Scope, value: unknown): string {
  if ((typeof value === 'string' && value !== '') || Number.isFinite(value)) return String(value);
  throw scope.checks.error('subject', 'must be a non-empty string or a number');
}

/** How long a store must keep a token's record. */
export function recordLifetime(scope: Scope, expiresAt: number, now: number): number {
  return expiresAt + scope.clockTolerance - now;
}

export async function askStore<Answer>(call: () => Promise<Answer>): Promise<Answer> {
  try {
    return await call();
  } catch (cause) {
    if (cause instanceof MortalStoreError) throw cause;
    throw new MortalStoreError('The token store failed', { cause });
  }
}
