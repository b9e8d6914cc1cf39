import type { OptionChecks } from '../../core/support/option-checks.js';

/** Runs one statement whose parameters are `$1`, `$2` and so on. Gives its rows, or `{ rows }`. */
export type PostgresQuery = (text: string, values: string[]) => PromiseLike<unknown>;

/** A `pg` pool, a TypeORM `DataSource`, PGlite, postgres.js, or a function for any other. */
export type PostgresClient =
  | { query(text: string, values: never): PromiseLike<unknown> }
  | { unsafe(text: string, values: never): PromiseLike<unknown> }
  | PostgresQuery;

/** @internal */
export function queryOf(checks: OptionChecks, client: PostgresClient): PostgresQuery {
  const given = client as {
    query: PostgresQuery;
    unsafe(text: string, values: string[], options: object): PromiseLike<unknown>;
  };
  // First, since postgres.js is a function too. It prepares only if the app lets it.
  if (typeof given?.unsafe === 'function') {
    return (text, values) => given.unsafe(text, values, { prepare: true });
  }
  if (typeof given?.query === 'function') return (text, values) => given.query(text, values);
  if (typeof client === 'function') return client;
  throw checks.error(
    'client',
    'must be a pg pool, a TypeORM DataSource, postgres.js, PGlite, or a function (text, values) => rows. If it is a promise, await it',
  );
}
