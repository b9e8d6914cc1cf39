import { applySchema } from '../scopes/schema.js';
import type { Scope } from '../scopes/scope.js';
import { askStore } from '../stores/ask-store.js';
import { emit, refusalError } from './events.js';
import { FALLBACK } from './fallback.js';
import { keyOf } from './records.js';
import { MortalToken } from './token.js';
import { authenticate, authenticateByFallback } from './authenticate.js';

export async function revokeToken(scope: Scope, input: unknown): Promise<void> {
  const { store } = scope;
  if (!store) throw scope.checks.error('revocable', 'must be true to use revoke()');

  // Time is not checked: an expired token's renewals may be alive.
  let authentic = authenticate(scope, input, scope.now());
  if (typeof authentic === 'string' && scope.refreshScope) {
    const asRefresh = authenticate(scope.refreshScope, input, scope.now());
    if (asRefresh !== 'malformed') authentic = asRefresh;
  }
  // Nothing here can end it, and a logout must still succeed.
  if (authentic === 'malformed' && (await isForFallback(scope, input))) return;
  if (typeof authentic === 'string') throw refusalError(scope, { reason: authentic });
  const { id, message } = authentic.contents;

  // `subject` is written for messages that pass the schema.
  const result = await applySchema(scope.subject && scope.schema, message);
  if (result.issues) {
    const token = new MortalToken(scope, authentic.text, authentic.format, authentic.contents);
    throw refusalError(scope, { reason: 'invalid-message', token });
  }
  const key = keyOf(scope, { id, message: result.value });
  await askStore(() => store.remove(key));
  emit(scope, 'revoked', key);
}

async function isForFallback(scope: Scope, input: unknown): Promise<boolean> {
  // Its row may be gone by now.
  if (input instanceof MortalToken && input.format === FALLBACK) return input.scope === scope.name;
  const { refreshScope } = scope;
  return Boolean(
    (await authenticateByFallback(scope, input)) ??
    (refreshScope && (await authenticateByFallback(refreshScope, input))),
  );
}
