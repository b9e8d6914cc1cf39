// Each statement stands alone, so a pooler may put it on any connection. Each is a SELECT that gives
// one row of text, which is the one shape that all clients agree on. All parameters are text too.
import type { Write } from '../shared/server-store.js';
import type { Names } from './table.js';

// Not now(), which stands still inside a transaction.
const NOW = 'statement_timestamp()';

const number = (parameter: string): string => `nullif(${parameter}::text, '')::bigint`;
const duration = (parameter: string): string => `${number(parameter)} * interval '1 millisecond'`;
const instant = (parameter: string): string => `to_timestamp(${number(parameter)} / 1000.0)`;
const milliseconds = (time: string): string => `floor(extract(epoch FROM ${time}) * 1000)::bigint`;

// $1 is the owner and $2 the id. In a write, $3 is the deadline, and its own values follow.
const OWNER = 'owner = $1::text';
const KEY = `${OWNER} AND id = $2::text`;
const DEADLINE = instant('$3');
// A table of the first release has no such column, and needs none until something goes in it.
const EXTRA = "to_jsonb(token) ->> 'extra'";
const VERSION = `json_build_array(spent, generation, ${milliseconds('renewed_at')}, ${milliseconds('ends_at')}, details, ${EXTRA})::text`;
const STATUS = `CASE WHEN spent THEN 'spent' ELSE 'alive' END`;

export interface Statements extends Readonly<Record<Write, string>> {
  /** As `status`, but with no row for a token that has none. It takes less time to plan. */
  readonly statusOfRow: string;
  readonly status: string;
  /** $1 and $2 have a line for each token. The answer has a letter: alive, spent or neither. */
  readonly statuses: string;
  readonly list: string;
  readonly replaceWithExtra: string;
}

export function statementsFor({ table, addFunction }: Names): Statements {
  const answering = (answer: string): string =>
    `SELECT ${answer} AS answer, ${milliseconds('clock_timestamp()')}::text AS now`;

  /** Locks the live row, and so sees what racing calls have made of it, before it judges. */
  const judging = (
    judgement: string,
    changes: string,
    columns = 'spent, generation, renewed_at',
  ): string => `
    WITH found AS MATERIALIZED (
      SELECT ${columns} FROM ${table} token WHERE ${KEY} AND ends_at > ${NOW} FOR UPDATE
    ), judged AS MATERIALIZED (
      SELECT CASE WHEN clock_timestamp() > ${DEADLINE} THEN 'late' ELSE ${judgement} END AS result FROM found
    ), ${changes}
    ${answering(`coalesce((SELECT result FROM judged), 'absent')`)}`;
  const isJudged = (result: string): string =>
    `${KEY} AND (SELECT result FROM judged) = '${result}'`;
  const keptFor = (lifetime: string): string =>
    `ends_at = greatest(ends_at, ${NOW} + ${duration(lifetime)})`;

  /** Locks in one order, as the function that adds does, so that no two calls deadlock. */
  const removingOthers = (answer: string): string => `
    WITH locked AS MATERIALIZED (
      SELECT id FROM ${table} WHERE ${OWNER} AND id <> $2::text ORDER BY id FOR UPDATE
    ), timing AS MATERIALIZED (
      SELECT clock_timestamp() > ${DEADLINE} AS late FROM (SELECT count(*) FROM locked) waited
    ), removed AS (
      DELETE FROM ${table} WHERE ${OWNER} AND id IN (SELECT id FROM locked) AND NOT (SELECT late FROM timing)
      RETURNING ends_at > ${NOW} AND NOT spent AS alive
    ) ${answering(`CASE WHEN (SELECT late FROM timing) THEN 'late' ELSE ${answer} END`)}`;

  const replacing = (more: string): string =>
    judging(
      `CASE WHEN version = $4::text THEN 'done' ELSE 'changed' END`,
      `replacing AS (
        UPDATE ${table} SET spent = $5::text = 'true', generation = ${number('$6')},
          renewed_at = ${instant('$7')}, ends_at = ${instant('$8')}, details = nullif($9::text, '')${more}
        WHERE ${isJudged('done')}
      )`,
      `${VERSION} AS version`,
    );

  const adding = answering(
    `${addFunction}($1::text, $2::text, ${DEADLINE}, ${duration('$4')}, nullif($5::text, ''), ${number('$6')})`,
  );

  // A standby may list a token that has been revoked.
  const unlessStandby = (answer: string): string =>
    `SELECT CASE WHEN pg_is_in_recovery() THEN 'standby' ELSE ${answer} END AS answer`;

  // With the end in a WHERE, the planner would weigh the other index at each call.
  const statusUntilEnd = `CASE WHEN ends_at > ${NOW} THEN ${STATUS} ELSE 'absent' END`;

  return {
    statusOfRow: `${unlessStandby(statusUntilEnd)} FROM ${table} WHERE ${KEY}`,

    status: unlessStandby(
      `coalesce((SELECT ${statusUntilEnd} FROM ${table} WHERE ${KEY}), 'absent')`,
    ),

    statuses: `${unlessStandby(`string_agg(coalesce((
      SELECT CASE WHEN ends_at <= ${NOW} THEN '-' WHEN spent THEN 's' ELSE 'a' END
      FROM ${table} WHERE owner = sought_owner AND id = sought_id
    ), '-'), '' ORDER BY place)`)}
    FROM unnest(string_to_array($1::text, chr(10)), string_to_array($2::text, chr(10)))
      WITH ORDINALITY AS sought (sought_owner, sought_id, place)`,

    list: unlessStandby(`(
      SELECT coalesce(json_agg(json_build_array(
        id, ${['created_at', 'renewed_at', 'ends_at'].map(milliseconds).join(', ')}, details, ${EXTRA}
      ) ORDER BY ordinal DESC)::text, '[]')
      FROM ${table} token WHERE ${OWNER} AND ends_at > ${NOW} AND NOT spent
    )`),

    // These two carry out any rule that has no statement of its own. A standby refuses FOR UPDATE.
    read: answering(`coalesce((
      SELECT json_build_array(${milliseconds(NOW)}, ${VERSION}, spent, generation, ${milliseconds('renewed_at')}, ${milliseconds('ends_at')}, details, ${EXTRA})
      FROM ${table} token WHERE ${KEY} AND $3::text IS NOT NULL FOR UPDATE
    ), json_build_array(${milliseconds(NOW)}))::text`),

    replace: replacing(''),
    replaceWithExtra: replacing(', extra = $10::text'),

    add: adding,
    addSession: adding,

    spend: judging(
      STATUS,
      `spending AS (UPDATE ${table} SET spent = true WHERE ${isJudged('alive')})`,
    ),

    // After a refresh, renewed_at is where the grace starts.
    extend: judging(
      STATUS,
      `extending AS (
        UPDATE ${table} SET ${keptFor('$4')},
          renewed_at = CASE WHEN generation = 0 THEN ${NOW} ELSE renewed_at END
        WHERE ${isJudged('alive')}
      )`,
    ),

    // Never too late: it names one token, which was meant to die.
    remove: `
      WITH removed AS (
        DELETE FROM ${table} WHERE ${KEY} AND $3::text IS NOT NULL RETURNING spent, ends_at
      ) ${answering(`coalesce((SELECT ${STATUS} FROM removed WHERE ends_at > ${NOW}), 'absent')`)}`,

    // With the empty id, which no token has.
    removeAll: removingOthers(`'done'`),

    removeOthers: removingOthers(
      `CASE WHEN EXISTS (SELECT FROM removed WHERE alive) THEN 'alive' ELSE 'absent' END`,
    ),

    // $4 is the lifetime, $5 the generation and $6 the grace.
    rotate: judging(
      `CASE
        WHEN spent THEN 'absent'
        WHEN generation = ${number('$5')} THEN 'alive'
        WHEN generation = ${number('$5')} + 1
          AND greatest(${NOW}, renewed_at) < renewed_at + ${duration('$6')} THEN 'alive'
        ELSE 'reused'
      END`,
      `advancing AS (
        UPDATE ${table} SET ${keptFor('$4')}, generation = ${number('$5')} + 1,
          renewed_at = CASE WHEN generation = ${number('$5')} THEN clock_timestamp() ELSE renewed_at END
        WHERE ${isJudged('alive')} AND $4::text <> ''
      ), ending AS (DELETE FROM ${table} WHERE ${isJudged('reused')})`,
    ),
  };
}
