import { parseDuration } from '../support/duration.js';
import type { OptionChecks } from '../support/option-checks.js';
import type { RefreshOptions } from './options.js';
import type { RefreshSettings } from './scope.js';

const REFRESH_OPTIONS: ReadonlyArray<keyof RefreshOptions> = [
  'ttl',
  'maxLifetime',
  'grace',
  'statelessAccess',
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
