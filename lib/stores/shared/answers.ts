import { MortalStoreError } from '../../core/errors.js';
import type { TokenStatus } from '../../core/stores/store.js';

export function unexpectedAnswer(server: string): MortalStoreError {
  return new MortalStoreError(`${server} gave an answer of an unexpected shape`);
}

export function oneOf<Choice>(server: string, answer: unknown, choices: readonly Choice[]): Choice {
  if (choices.includes(answer as Choice)) return answer as Choice;
  throw unexpectedAnswer(server);
}

const STATUS_BY_LETTER: Partial<Record<string, TokenStatus>> = {
  a: 'alive',
  s: 'spent',
  '-': 'absent',
};

/** The answer to a shared lookup, which has a letter for each token. */
export function statusesOf(server: string, letters: string, count: number): TokenStatus[] {
  const statuses = letters.split('').map((letter) => STATUS_BY_LETTER[letter]);
  if (statuses.length === count && statuses.every(Boolean)) return statuses as TokenStatus[];
  throw unexpectedAnswer(server);
}

/** Whether an error, or one that it wraps, has this in its code or its message. */
export function mentions(error: unknown, pattern: RegExp, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > 3) return false;
  // `original` is Sequelize's.
  const { code, message, cause, original } = error as Record<string, unknown>;
  return pattern.test(`${code} ${message}`) || mentions(cause ?? original, pattern, depth + 1);
}

export function missingTable(what: string, cause: unknown): MortalStoreError {
  return new MortalStoreError(
    `The table ${what} is missing. Call await store.createTable(), or put createTableSql() in a migration`,
    { cause },
  );
}
