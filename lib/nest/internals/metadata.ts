/** The metadata keys of Nest's own decorators, which are the same in versions 10 to 12. */
export const NEST_KEYS = {
  controller: '__controller__',
  guards: '__guards__',
  interceptors: '__interceptors__',
  caughtErrors: '__filterCatchExceptions__',
  parameterTypes: 'design:paramtypes',
  route: 'path',
  sse: '__sse__',
  gateway: 'websockets:message_mapping',
  microservice: 'microservices:pattern',
  resolver: 'graphql:resolver_type',
  resolverName: 'graphql:resolver_name',
  fieldResolver: 'graphql:resolve_property',
  referenceResolver: 'graphql:resolve_reference',
} as const;

/** The list that a decorator such as `@UseGuards` keeps under this key, inherited entries first. */
export function listedOn(owner: object, key: string): unknown[] {
  return (Reflect.getMetadata(key, owner) as unknown[] | undefined) ?? [];
}
