import { RequestMethod } from '@nestjs/common';
import { NEST_KEYS } from '../nest/internals/metadata.js';
import type { Rules } from '../nest/rules/rules.js';
import { placeOf } from '../nest/scopes/read-source.js';
import type { Operation } from './trace-operations.js';

/** The guard reads a refresh token from the body, so the handler has no `@Body()` that says so. */
export function describeRefreshBody(
  operation: Operation,
  { scopes }: Rules,
  handler: object,
): void {
  const places = scopes
    .filter(({ scope }) => scope.kind === 'refresh')
    .flatMap(({ sources }) => sources.map(placeOf));
  const names = places.flatMap((place) => (place?.kind === 'body' ? place.name : []));
  const method: unknown = Reflect.getMetadata(NEST_KEYS.httpMethod, handler);
  if (names.length === 0 || method === RequestMethod.GET || method === RequestMethod.HEAD) return;

  const property = { type: 'string', description: 'The refresh token' };
  const properties = Object.fromEntries(names.map((name) => [name, property]));
  operation.requestBody ??= {
    required: names.length === places.length,
    content: { 'application/json': { schema: { type: 'object', properties } } },
  };
}
