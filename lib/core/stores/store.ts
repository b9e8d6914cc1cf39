/** Names one token, and its renewals, in a store. */
export interface TokenKey {
  readonly scope: string;
  /** `undefined` in a scope with no `subject` option. */
  readonly subject: string | undefined;
  readonly id: string;
}

/** What a store knows of a token. `absent` covers revoked, expired, evicted and never added. */
export type TokenStatus = 'alive' | 'spent' | 'absent';

/**
 * Lists the tokens that are alive. Each call is atomic, and rejects if it fails or takes too long.
 * Only `add` may create a record: that is why a store that forgets never revives a token.
 * A `lifetime` is whole milliseconds from now, after which the record is `absent`.
 */
export interface TokenStore {
  /** Lists a new token as alive. */
  add(key: TokenKey, lifetime: number): Promise<void>;
  /** Looks a token up. */
  status(key: TokenKey): Promise<TokenStatus>;
  /** Marks a live token as spent, and gives the status that it had before. */
  spend(key: TokenKey): Promise<TokenStatus>;
  /** Keeps a live token for at least `lifetime`, and gives its status. */
  extend(key: TokenKey, lifetime: number): Promise<TokenStatus>;
  /** Deletes a token's record, if there is one. */
  remove(key: TokenKey): Promise<void>;
  /** Deletes the records of all of one subject's tokens in the scope. */
  removeAll(scope: string, subject: string): Promise<void>;
}

export const STORE_METHODS = ['add', 'status', 'spend', 'extend', 'remove', 'removeAll'] as const;
