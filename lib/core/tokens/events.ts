import type { MortalTokenEvent } from '../scopes/event.js';
import type { Scope } from '../scopes/scope.js';
import { keyOf } from './records.js';
import { MortalTokenError } from './token-error.js';
import type { MortalToken } from './token.js';

type Reason = MortalTokenEvent['reason'];

/** A token, or the key of its record. */
interface About {
  readonly id?: string | undefined;
  readonly subject?: string | undefined;
}

/** Tells `onEvent`. Only the id and subject are taken, so nothing else of a token can leak. */
export function emit(
  scope: Scope,
  type: MortalTokenEvent['type'],
  { id, subject }: About,
  reason?: Reason,
): void {
  scope.onEvent?.({
    type,
    scope: scope.name,
    ...(id !== undefined && { id }),
    ...(subject !== undefined && { subject }),
    ...(reason !== undefined && { reason }),
  });
}

/** For the last word on a call, not for each text or scope that was tried on the way. */
export function emitRefusal(scope: Scope, reason: Reason, token: MortalToken | undefined): void {
  if (scope.onEvent) emit(scope, 'refused', token ? whoseIs(scope, token, reason) : {}, reason);
}

/** Tells `onEvent`, and gives the error to throw. */
export function refusalError(
  scope: Scope,
  reason: MortalTokenError['reason'],
  token?: MortalToken,
): MortalTokenError {
  emitRefusal(scope, reason, token);
  return new MortalTokenError(reason, { scope: scope.name, token });
}

const BEFORE_SCHEMA: readonly Reason[] = ['expired', 'premature', 'invalid-message'];

function whoseIs(scope: Scope, token: MortalToken, reason: Reason): About {
  // `subject` is written for messages that pass the schema, and must not change the verdict.
  if (scope.schema && BEFORE_SCHEMA.includes(reason)) return token;
  try {
    return keyOf(scope, token);
  } catch {
    return token;
  }
}
