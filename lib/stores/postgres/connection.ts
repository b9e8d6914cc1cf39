import type { OptionChecks } from '../../core/support/option-checks.js';
import { isDataSource, queryApart } from '../shared/typeorm.js';

/** Runs one statement whose parameters are `$1`, `$2` and so on. Gives its rows, or `{ rows }`. */
export type PostgresQuery = (text: string, values: string[]) => PromiseLike<unknown>;

/** A `pg` pool, a TypeORM `DataSource`, PGlite, postgres.js, Knex, Sequelize, or a function for any other. */
export type PostgresClient =
  | { query(text: string, values: never): PromiseLike<unknown> }
  | { unsafe(text: string, values: never): PromiseLike<unknown> }
  | { raw(text: string, values: never): PromiseLike<unknown> }
  | PostgresQuery;

const PARAMETER = /\$(\d+)/g;

/** @internal */
export function queryOf(checks: OptionChecks, client: PostgresClient): PostgresQuery {
  const given = client as {
    query(text: string, valuesOrOptions: object): PromiseLike<unknown>;
    unsafe(text: string, values: string[], options: object): PromiseLike<unknown>;
    raw(text: string, values: string[]): PromiseLike<unknown>;
    getDialect: unknown;
  };
  if (isDataSource(checks, client)) return (text, values) => queryApart(client, text, values);
  // Before any function, since postgres.js and Knex are functions too. It prepares only if the app lets it.
  if (typeof given?.unsafe === 'function') {
    return (text, values) => given.unsafe(text, values, { prepare: true });
  }
  if (typeof given?.raw === 'function' && typeof client === 'function') {
    return (text, values) => {
      const inOrder = [...text.matchAll(PARAMETER)].map(
        ([, place]) => values[Number(place) - 1] as string,
      );
      return given.raw(text.replace(PARAMETER, '?'), inOrder);
    };
  }
  if (typeof given?.getDialect === 'function') {
    // Sequelize would otherwise join the request's transaction, and read from a replica.
    const options = { type: 'SELECT', transaction: null, useMaster: true };
    return (text, values) =>
      given.query(text, { ...options, ...(values.length > 0 && { bind: values }) });
  }
  if (typeof given?.query === 'function') return (text, values) => given.query(text, values);
  if (typeof client === 'function') return client as PostgresQuery;
  throw checks.error(
    'client',
    'must be a pg pool, a TypeORM DataSource, postgres.js, PGlite, Knex, Sequelize, or a function (text, values) => rows. If it is a promise, await it',
  );
}
