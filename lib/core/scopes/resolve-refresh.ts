import { parseDuration } from '../support/duration.js';
import type { OptionChecks } from '../support/option-checks.js';
import type { RefreshOptions } from './options.js';
import type { RefreshSettings } from './scope.js';
import type { Warn } from './secrets.js';

const LONGEST_USUAL_GRACE = 10 * 60_000;

const REFRESH_OPTIONS: ReadonlyArray<keyof RefreshOptions> = [
  'ttl',
  'maxLifetime',
  'grace',
  'statelessAccess',
  'fallback',
];

/** `otherKeys` are options of the host's, which it checks itself. */
export function resolveRefresh(
  scopeChecks: OptionChecks,
  options: RefreshOptions,
  otherKeys: readonly string[],
): RefreshSettings {
  const checks = scopeChecks.within('refresh');
  checks.keys(options, [...REFRESH_OPTIONS, ...otherKeys]);
  const ttl = parseDuration(checks, 'ttl', options.ttl ?? '30d', 'positive');
  const maxLifetime = parseDuration(
    checks,
    'maxLifetime',
    options.maxLifetime ?? '90d',
    'positive',
  );
  if (options.ttl !== undefined && maxLifetime < ttl) {
    throw checks.error(
      'maxLifetime',
      `is shorter than "refresh.ttl" (its default is '90d'). Raise it`,
    );
  }
  return {
    ttl,
    maxLifetime,
    grace: parseDuration(checks, 'grace', options.grace ?? '30s', 'zero or more'),
    statelessAccess: checks.boolean('statelessAccess', options.statelessAccess, false),
  };
}

/** Times that work, but hardly as they were meant to. */
export function warnOfRefreshTimes(
  checks: OptionChecks,
  { ttl, maxLifetime, grace }: RefreshSettings,
  accessTtl: number,
  warn: Warn,
): void {
  if (Math.min(ttl, maxLifetime) <= accessTtl) {
    const problem = `is no longer than "ttl", so a refresh token expires with its access token, before a client would use it. Shorten "ttl"`;
    warn(checks.describe(ttl <= accessTtl ? 'refresh.ttl' : 'refresh.maxLifetime', problem));
  }
  if (grace > LONGEST_USUAL_GRACE) {
    const problem =
      'is over ten minutes, and a stolen token goes unnoticed for that long. A number is seconds';
    warn(checks.describe('refresh.grace', problem));
  }
}
