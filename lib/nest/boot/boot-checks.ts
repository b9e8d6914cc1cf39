import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { scopesInjectedInto } from '../decorators/inject-scope.decorator.js';
import { takesUser } from '../decorators/user.decorator.js';
import { ownMarks } from '../rules/marks.js';
import { resolveRules } from '../rules/rules.js';
import { AppScopes } from '../scopes/app-scopes.js';
import { isGuardGlobal, warnOfEarlierGuards } from './global-guard.js';
import { checkFieldResolvers } from './graphql-servers.js';
import { classesIn, handlersIn, warnOfHandlers } from './handlers.js';
import { warnOfParamLength } from './param-length.js';
import { explainRequestScopedFeatures } from './request-scoped-features.js';
import { warnOfSharedAttach } from './shared-attach.js';
import { warnOfOverruledMarks, warnOfUnbound } from './unguarded.js';

/** Stops the boot for an unknown scope or an open door, and warns of what may be a mistake. */
@Injectable()
export class BootChecks implements OnModuleInit {
  constructor(
    @Inject(AppScopes) private readonly app: AppScopes,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {}

  onModuleInit(): void {
    const { app, modules, config } = this;
    const { httpAdapter } = this.adapterHost;

    explainRequestScopedFeatures(app, modules);
    for (const type of classesIn(modules.values())) {
      for (const name of [...scopesInjectedInto(type), ...(ownMarks(type).scopes ?? [])]) {
        app.get(name, type.name);
      }
    }
    const handlers = handlersIn(modules).map((each) => ({
      ...each,
      rules: resolveRules(app, each),
    }));
    const isGlobal = isGuardGlobal(app, config);

    checkFieldResolvers(handlers, modules, isGlobal);
    warnOfUnbound(handlers, { isGlobal, hasHttp: Boolean(httpAdapter) });
    warnOfOverruledMarks(handlers, isGlobal);
    warnOfHandlers(
      handlers.filter(
        (each) => takesUser(each) && each.rules.scopes.some(({ loadUser }) => !loadUser),
      ),
      'take @MortalUser(), and will fail for a scope of theirs that has no "loadUser"',
    );
    warnOfEarlierGuards(config);
    warnOfSharedAttach(handlers, app.onSockets);
    warnOfParamLength(app, httpAdapter);
  }
}
