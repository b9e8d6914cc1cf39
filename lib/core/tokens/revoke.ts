import { applySchema } from '../scopes/schema.js';
import type { Scope } from '../scopes/scope.js';
import { emit, refusalError } from './events.js';
import { askStore, keyOf } from './records.js';
import { MortalToken } from './token.js';
import { authenticate } from './verify.js';

export async function revokeToken(scope: Scope, input: unknown): Promise<void> {
  const { store } = scope;
  if (!store) throw scope.checks.error('revocable', 'must be true to use revoke()');

  // Time is not checked: an expired token's renewals may be alive.
  let authentic = authenticate(scope, input, scope.now());
  if (authentic === 'forged' && scope.refreshScope) {
    authentic = authenticate(scope.refreshScope, input, scope.now());
  }
  if (typeof authentic === 'string') throw refusalError(scope, authentic);
  const { id, message } = authentic.contents;

  // `subject` is written for messages that pass the schema.
  const result = await applySchema(scope.subject && scope.schema, message);
  if (result.issues) {
    const token = new MortalToken(scope, authentic.text, authentic.format, authentic.contents);
    throw refusalError(scope, 'invalid-message', token);
  }
  const key = keyOf(scope, { id, message: result.value });
  await askStore(() => store.remove(key));
  emit(scope, 'revoked', key);
}
