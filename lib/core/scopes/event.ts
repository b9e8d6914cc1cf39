import type { RefusalReason } from '../errors.js';

/** What `onEvent` is told. It never holds a token's text or message. */
export interface MortalTokenEvent {
  /** `reused` means that a refresh token was copied, and its session has been ended. */
  readonly type: 'created' | 'renewed' | 'refreshed' | 'spent' | 'revoked' | 'refused' | 'reused';
  readonly scope: string;
  /** The token's `id`. Absent if its signature is bad, and for `revokeAll`. */
  readonly id?: string;
  /** What the scope's `subject` gives, as text. */
  readonly subject?: string;
  /** Of `refused` and `reused`. */
  readonly reason?: RefusalReason | 'cross-origin';
  /** The refusal's finer cause, if it has one. */
  readonly detail?: string;
}
