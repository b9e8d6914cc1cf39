/** Why a token was refused. Only the first three are decided before the signature is checked. */
export type RefusalReason =
  | 'missing'
  | 'malformed'
  | 'forged'
  | 'expired'
  | 'premature'
  | 'invalid-message'
  | 'used'
  | 'revoked'
  | 'stale';

// Fixed sentences, so that nothing a client sent can reach a log or a response.
export const REFUSAL_MESSAGES: Readonly<Record<RefusalReason, string>> = {
  missing: 'No token was given',
  malformed: 'The token is malformed',
  forged: 'The token is incomplete, changed or of another kind',
  expired: 'The token has expired',
  premature: 'The token is not valid yet',
  'invalid-message': 'The message in the token does not fit the schema',
  used: 'The token has already been used',
  revoked: 'The token has been revoked',
  stale: 'What the token was bound to has changed',
};

/** A mistake in the program: a bad option, an unknown scope, a message that cannot be carried. */
export class MortalTokenConfigError extends Error {
  override readonly name = 'MortalTokenConfigError';
}

/** The store failed or timed out, so the token's state is unknown. In Nest it answers 503. */
export class MortalStoreError extends Error {
  override readonly name = 'MortalStoreError';
}
