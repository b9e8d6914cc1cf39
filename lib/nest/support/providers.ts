import type { ModulesContainer } from '@nestjs/core';

export type Module = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Nest's record of one provider, controller or enhancer. */
export type Wrapper = NonNullable<ReturnType<Module['providers']['get']>>;

export function wrappersIn(modules: Iterable<Module>): Wrapper[] {
  return [...modules].flatMap(({ controllers, providers, injectables }) => [
    ...controllers.values(),
    ...providers.values(),
    ...injectables.values(),
  ]);
}

/** Through its constructor or its properties. */
export function injectedInto(wrapper: Wrapper): Wrapper[] {
  const properties = (wrapper.getPropertiesMetadata() ?? []).map((property) => property.wrapper);
  return [...(wrapper.getCtorMetadata() ?? []), ...properties].filter(Boolean);
}
