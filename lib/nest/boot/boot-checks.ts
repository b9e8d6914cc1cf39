import * as nestCommon from '@nestjs/common';
import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { AppScopes } from '../scopes/app-scopes.js';
import { scopesInjectedInto } from '../decorators/inject-scope.decorator.js';
import { logger } from '../support/logger.js';
import { marksOf, resolveRules } from '../guard/rules.js';
import { placeOf } from '../scopes/sources.js';
import { classesIn, handlersIn, hasGuardBound, isGuardGlobal, type Handler } from './handlers.js';

const FASTIFY_DEFAULT_PARAM_LENGTH = 100;

// Global guards reach gateways from Nest 12 on. Nest does not give its version; this came with 12.
const GLOBAL_GUARDS_REACH_GATEWAYS = 'StandardSchemaValidationPipe' in nestCommon;

/** Stops the boot for an unknown scope, and warns of handlers that look guarded and are not. */
@Injectable()
export class BootChecks implements OnModuleInit {
  constructor(
    @Inject(AppScopes) private readonly app: AppScopes,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {}

  onModuleInit(): void {
    for (const type of classesIn(this.modules)) {
      for (const name of [...scopesInjectedInto(type), ...(marksOf(type).scopes ?? [])]) {
        this.app.get(name, type.name);
      }
    }
    const wantingGuard = handlersIn(this.modules).filter(
      ({ type, method }) => resolveRules(this.app, type, method).access !== 'public',
    );
    this.warnOfUnguarded(wantingGuard);
    this.warnOfFieldResolvers(wantingGuard);
    this.warnOfParamLength();
  }

  private warnOfUnguarded(handlers: Handler[]): void {
    const unbound = handlers.filter(
      ({ type, method }) => !hasGuardBound(type) && !hasGuardBound(method),
    );
    if (!this.app.globalGuard && !isGuardGlobal(this.config)) {
      const isMarked = (owner: object): boolean =>
        Object.keys(marksOf(owner)).some((key) => key !== 'isPublic');
      warn(
        unbound.filter(
          ({ type, method, kind }) => isMarked(method) || (kind !== 'other' && isMarked(type)),
        ),
        'have a decorator for MortalGuard but not the guard. Add @UseGuards(MortalGuard), or set "globalGuard"',
      );
      return;
    }
    if (!GLOBAL_GUARDS_REACH_GATEWAYS) {
      warn(
        unbound.filter(({ kind }) => kind === 'gateway'),
        'are not guarded: before Nest 12, "globalGuard" does not reach gateways. Add @UseGuards(MortalGuard)',
      );
    }
    // How a microservice was connected cannot be seen from inside the app.
    if (this.adapterHost.httpAdapter) {
      warn(
        unbound.filter(({ kind }) => kind === 'microservice'),
        'are in a hybrid app, where "globalGuard" reaches a microservice only if it is connected with ' +
          '{ inheritAppConfig: true }. Add @UseGuards(MortalGuard) to be sure',
      );
    }
  }

  private warnOfFieldResolvers(handlers: Handler[]): void {
    const runsGuards = [...this.modules.values()].some(({ providers }) => {
      const options = providers.get('GqlModuleOptions')?.instance as
        { fieldResolverEnhancers?: string[] } | undefined;
      return options?.fieldResolverEnhancers?.includes('guards');
    });
    if (runsGuards) return;
    warn(
      handlers.filter(
        ({ kind, method }) =>
          kind === 'field resolver' && (hasGuardBound(method) || marksOf(method).scopes),
      ),
      "are not guarded: Nest runs guards on field resolvers only with fieldResolverEnhancers: ['guards']",
    );
  }

  private warnOfParamLength(): void {
    const adapter = this.adapterHost.httpAdapter;
    if (adapter?.getType() !== 'fastify') return;
    type Limit = { maxParamLength?: number };
    const config = adapter.getInstance<{ initialConfig: Limit & { routerOptions?: Limit } }>()
      .initialConfig;
    const limit = Math.max(config.maxParamLength ?? 0, config.routerOptions?.maxParamLength ?? 0);
    if (limit > FASTIFY_DEFAULT_PARAM_LENGTH) return;

    for (const { scope, sources } of this.app.all) {
      if (!sources.some((source) => placeOf(source)?.kind === 'param')) continue;
      logger.warn(
        scope.checks.describe(
          'from',
          `uses fromParam, but Fastify matches no path parameter over ${limit} characters, and most tokens are longer. ` +
            `Use new FastifyAdapter({ routerOptions: { maxParamLength: ${scope.maxLength} } }), or on Nest 10 ({ maxParamLength: ${scope.maxLength} })`,
        ),
      );
    }
  }
}

function warn(handlers: Handler[], problem: string): void {
  if (handlers.length > 0) {
    logger.warn(`These handlers ${problem}: ${handlers.map(({ label }) => label).join(', ')}.`);
  }
}
