import type { GuardedScope } from '../nest/scopes/guarded-scope.js';
import { placeOf } from '../nest/scopes/read-source.js';

export type Scheme =
  | { type: 'http'; scheme: 'bearer'; description: string }
  | { type: 'apiKey'; in: 'header' | 'query' | 'cookie'; name: string; description: string };

/** A scope's security schemes, by name. OpenAPI has none for a path, a body or a function. */
export function schemesOf({ scope, sources }: GuardedScope): Map<string, Scheme> {
  const isRefresh = scope.kind === 'refresh';
  const description = `A ${isRefresh ? 'refresh ' : ''}token of the scope "${scope.name}"`;
  const stem = isRefresh ? [scope.name, 'refresh'] : [scope.name];
  const schemes = new Map<string, Scheme>();

  for (const { kind, name } of sources.flatMap((source) => placeOf(source) ?? [])) {
    if (kind === 'param' || kind === 'body') continue;
    const key = kind === 'bearer' ? stem : [...stem, kind, name];
    schemes.set(
      key.map(toComponentName).join('.'),
      kind === 'bearer'
        ? { type: 'http', scheme: 'bearer', description }
        : { type: 'apiKey', in: kind, name, description },
    );
  }
  return schemes;
}

// OpenAPI allows only letters, digits and "._-" in the name of a component.
function toComponentName(text: string): string {
  return text.replace(/[^\w-]/g, (character) => `_${character.charCodeAt(0).toString(16)}`);
}
