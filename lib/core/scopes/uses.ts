import type { SessionStore } from '../stores/session-store.js';
import type { TokenKey, TokenStore } from '../stores/store.js';
import { parseDuration } from '../support/duration.js';
import type { OptionChecks } from '../support/option-checks.js';
import type { ScopeOptions } from './options.js';
import type { Warn } from './secrets.js';

const MOST_REMEMBERED = 100_000;

/** Carries out `trackUse`: one write for a token in each period, which nothing waits for. */
export class Uses {
  // Two maps that take turns, so that forgetting costs nothing.
  #recent = new Map<string, number>();
  #earlier = new Map<string, number>();
  #turnedAt = -Infinity;
  #forgotUntil = -Infinity;
  #isFailing = false;

  constructor(
    private readonly store: Required<SessionStore>,
    private readonly period: number,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  isDue(id: string, now: number): boolean {
    const notedAt = this.#recent.get(id) ?? this.#earlier.get(id);
    return notedAt === undefined || Math.abs(now - notedAt) >= this.period;
  }

  note(keyOf: () => TokenKey, id: string, now: number): void {
    if (this.#recent.size >= MOST_REMEMBERED / 2 || now - this.#turnedAt >= this.period) {
      if (this.#earlier.size > 0) this.#forgotUntil = this.#turnedAt + this.period;
      [this.#earlier, this.#recent, this.#turnedAt] = [this.#recent, new Map(), now];
    }
    // A copy, since V8 would keep the token's whole text alive for a slice of it.
    this.#recent.set(JSON.parse(JSON.stringify(id)) as string, now);
    // With more tokens in use than fit here, the store is left to skip the write.
    const unlessWithin = now < this.#forgotUntil ? this.period : 0;

    void (async () => this.store.noteUse(keyOf(), unlessWithin))().then(
      () => (this.#isFailing = false),
      (error: unknown) => {
        if (!this.#isFailing) this.onFailure(error);
        this.#isFailing = true;
      },
    );
  }
}

export function resolveUses(
  checks: OptionChecks,
  options: ScopeOptions,
  store: TokenStore,
  warn: Warn,
): Uses | undefined {
  if (options.trackUse === undefined) return undefined;
  const period = parseDuration(checks, 'trackUse', options.trackUse, 'positive');
  if (!options.subject) throw checks.error('trackUse', 'needs "subject": (message) => string');
  if (typeof (store as SessionStore).noteUse !== 'function') {
    throw checks.error('trackUse', 'needs a store with the method noteUse, as a RowTokenStore has');
  }
  return new Uses(store as Required<SessionStore>, period, (error) => {
    const detail = error instanceof Error ? `: ${error.message}` : '';
    warn(checks.describe('trackUse', `could not note a use${detail}`));
  });
}
