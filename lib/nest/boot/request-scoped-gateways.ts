import type { ModulesContainer } from '@nestjs/core';
import { MortalTokenConfigError } from '../../core/errors.js';
import { injectedInto, wrappersIn } from '../support/providers.js';

/** Nest calls `afterInit` of such a gateway on a stand-in, into which nothing has been injected. */
export function refuseRequestScopedGateways(modules: ModulesContainer): void {
  for (const wrapper of wrappersIn(modules.values())) {
    const type = wrapper.metatype as { name: string; prototype?: object } | null;
    if (!type?.prototype || !('afterInit' in type.prototype) || wrapper.isDependencyTreeStatic()) {
      continue;
    }
    if (!injectedInto(wrapper).some(({ name }) => name === 'MortalSockets')) continue;
    throw new MortalTokenConfigError(
      `${type.name} is request-scoped, or depends on something that is, so its afterInit() has no ` +
        'MortalSockets. Call protect() in a second gateway with the same @WebSocketGateway() options, ' +
        'which injects only MortalSockets.',
    );
  }
}
