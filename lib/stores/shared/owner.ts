import { hash } from 'node:crypto';
import type { TokenKey } from '../../core/stores/store.js';

/**
 * Names a subject's records in a scope, or the one record of a token with no subject. Hashed, so
 * that nothing in a subject can act as a pattern, a separator or a hash tag, or be too long.
 */
export function ownerOf({ scope, subject, id }: TokenKey): string {
  const kind = subject === undefined ? 't' : 's';
  return `${kind}:${hash('sha256', JSON.stringify([scope, subject ?? id]), 'base64url')}`;
}
