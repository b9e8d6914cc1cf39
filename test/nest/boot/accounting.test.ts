import {
  applyDecorators,
  Controller,
  Get,
  Injectable,
  Module,
  Scope,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  EndWithToken,
  KeepToken,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalSockets,
  MortalTokenModule,
  OptionalToken,
  Public,
  RequireRefreshToken,
} from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, moduleOf } from '../../support/apps.js';
import { failureOf } from '../../support/boots.js';
import { copyMetadata, Copying, Timed } from '../../support/decorators.js';
import { secret } from '../../support/tokens.js';

const scopes = { admin: {}, link: { singleUse: true } };
const [local, global] = [false, true].map((globalGuard) => ({ scopes, refresh: {}, globalGuard }));
const guard = UseGuards(MortalGuard);
class AdminGuard extends MortalGuard {}

/** What the boot says: `stops: …`, `warns: …` or nothing. */
async function bootSays(options, controller, more) {
  const setup = { options, controllers: controller && [controller], ...more };
  const error = await failureOf(setup);
  if (error) return `stops: ${error.message}`;
  return (await boot(setup)).logs.map((line) => `warns: ${line}`).join();
}

// As packages do that register a method anew, with what it has so far.
const makesRoute = (copiesTypes) => (prototype, key, descriptor) => {
  prototype.made = function () {};
  copyMetadata(prototype.made, descriptor.value);
  const types = Reflect.getMetadata('design:paramtypes', prototype, key);
  if (copiesTypes) Reflect.defineMetadata('design:paramtypes', types, prototype, 'made');
  Get('made')(prototype, 'made', Object.getOwnPropertyDescriptor(prototype, 'made'));
};

describe.each([true, false])(
  'beside a decorator that makes a route (with types: %s)',
  (copiesTypes) => {
    function routes(above, below = [], onClass = []) {
      const Make = makesRoute(copiesTypes);
      @Controller()
      @applyDecorators(...onClass)
      class Routes {
        @applyDecorators(...above) @Make @applyDecorators(...below) list() {}
        @Get('other') other() {}
      }
      return Routes;
    }

    it.each([
      ['a scope', global, [MortalScope('admin')]],
      ['the guard', local, [guard]],
      ['a subclass of the guard', global, [UseGuards(AdminGuard)]],
      ['a scope, over the guard', local, [MortalScope('admin')], [guard]],
      ['@RequireRefreshToken()', global, [RequireRefreshToken()]],
      ['@EndWithToken()', global, [EndWithToken()]],
      ['the guard, in a public class', global, [guard], [], [Public()]],
      ['a scope, in an optional class', global, [MortalScope('default')], [], [OptionalToken()]],
      ['a scope that a wrapper below has hidden', global, [], [MortalScope('admin'), Timed()]],
    ])('the boot stops for %s above it', async (_, options, ...decorators) => {
      expect(await bootSays(options, routes(...decorators))).toMatch(
        /^stops: The decorators of Routes\.list do not reach Routes\.made/,
      );
    });

    it.each([[Public()], [OptionalToken()], [KeepToken()], [guard], [MortalScope('default')]])(
      'the boot warns of one above it that opens no door (%#)',
      async (above) => {
        expect(await bootSays(global, routes([above]))).toMatch(
          /^warns: .*Routes\.list do not reach/,
        );
      },
    );

    it.each([
      [local, [guard]],
      [local, [guard, MortalScope('admin')]],
      [global, [Public()]],
    ])('the boot says nothing of those below it (%#)', async (options, below) => {
      expect(await bootSays(options, routes([], below))).toBe('');
    });
  },
);

it('stops the boot for a second route of a handler that misses its scope', async () => {
  const Alias = makesRoute(true);
  @Controller()
  class Routes {
    @MortalScope('admin') @Alias @Get() list() {}
  }
  expect(await bootSays(global, Routes)).toMatch(
    /^stops: .*Routes\.list do not reach Routes\.made/,
  );
});

describe('a guard that Nest does not see', () => {
  it('below a wrapper stops the boot, unless something else keeps the door shut', async () => {
    @Controller()
    class Open {
      @Get() @MortalScope('admin') @Timed() @guard list() {}
    }
    @Controller()
    class Failing {
      @Get() @Timed() @guard list(@MortalMessage() _message) {}
    }
    @Controller()
    class Copied {
      @Get() @Copying() @guard @MortalScope('admin') list() {}
    }
    expect(await bootSays(local, Open)).toMatch(/^stops: .*Open\.list include a guard below/);
    expect(await bootSays(global, Open)).toMatch(/^warns: .*Open\.list include a guard below/);
    expect(await bootSays(local, Failing)).toMatch(/^warns: .*Failing\.list include a guard below/);
    expect(await bootSays(local, Copied)).toBe('');
  });

  it.each([
    [local, guard],
    [global, EndWithToken()],
  ])('on a method that the constructor binds stops the boot (%#)', async (options, Decorator) => {
    @Controller()
    class Routes {
      constructor() {
        this.list = this.list.bind(this);
      }
      @Get() @Decorator list() {}
    }
    expect(await bootSays(options, Routes)).toMatch(/^stops: .*Routes\.list are lost/);
  });

  it.each([
    [guard],
    [UseGuards(AdminGuard), global],
    [RequireRefreshToken(), global],
    [EndWithToken(), global],
  ])('on a method that is overridden is named (%#)', async (Decorator, options = local) => {
    class Base {
      @Get() @Decorator list() {}
    }
    @Controller()
    class Child extends Base {
      @Get() list() {}
    }
    expect(await bootSays(options, Child)).toMatch(/^warns: .*override a method.*Child\.list/);
  });
});

it('names, and boots with, decorators on what is no handler', async () => {
  @Controller()
  class Routes {
    @Get() list() {}
    @MortalScope('admin') retired() {}
    @Public() harmless() {}
  }
  @Injectable()
  @guard
  class Jobs {
    run(@MortalMessage() _message) {}
  }
  expect(await bootSays(global, Routes, { providers: [Jobs] })).toMatch(
    /^warns: .*no handler that Nest runs guards for: Routes\.retired, Jobs\.run, Jobs\. /,
  );
});

it('says nothing of a controller with no routes yet, or of a step between a method and its route', async () => {
  @Controller()
  @guard
  class Empty {}
  const Nested = (prototype, key) => {
    prototype.step = function () {};
    for (const name of Reflect.getOwnMetadataKeys(prototype, key)) {
      Reflect.defineMetadata(name, Reflect.getOwnMetadata(name, prototype, key), prototype, 'step');
    }
    makesRoute(true)(prototype, 'step', { value: prototype.step });
  };
  @Controller()
  @guard
  class Routes {
    @Nested list(@MortalMessage() _message) {}
  }
  expect([await bootSays(local, Empty), await bootSays(local, Routes)]).toEqual(['', '']);
});

it('takes no method that is decorated by hand, as generated gRPC code does, for one that was made', async () => {
  @Controller()
  class Routes {
    list() {}
    @guard remove() {}
  }
  Get()(Routes.prototype, 'list', Object.getOwnPropertyDescriptor(Routes.prototype, 'list'));
  expect(await bootSays(local, Routes)).toMatch(
    /^warns: .*no handler that Nest runs guards for: Routes\.remove\./,
  );
});

it("stops the boot for a gateway's bound method only where Nest reads its guard from that", async () => {
  @WebSocketGateway()
  class Gateway {
    constructor() {
      this.read = this.read.bind(this);
    }
    @SubscribeMessage('read') @guard read() {}
  }
  class Tracing {
    intercept = (_, next) => next.handle();
  }
  const scoped = { provide: APP_INTERCEPTOR, useClass: Tracing, scope: Scope.REQUEST };
  expect(await bootSays(local, undefined, { providers: [Gateway] })).toBe('');
  expect(await bootSays(local, undefined, { providers: [Gateway, scoped] })).toMatch(
    /^stops: .*Gateway\.read are lost/,
  );
});

it('says nothing of a gateway that only broadcasts, to sockets that it protects', async () => {
  @WebSocketGateway()
  @guard
  class Gateway {
    constructor(private readonly sockets: MortalSockets) {}
    afterInit(server) {
      this.sockets.protect(server);
    }
  }
  expect(await bootSays(local, undefined, { providers: [Gateway] })).toBe('');
});

it('names a parameter decorator that no guard serves', async () => {
  @Controller()
  class Routes {
    @Get() me(@MortalMessage() _message) {}
    @Get('open') @Public() open(@MortalMessage() _message) {}
  }
  expect(await bootSays(local, Routes)).toMatch(
    /but not the guard.*: Routes\.me\..*are public and take.*: Routes\.open\./,
  );
});

it.each([Scope.DEFAULT, Scope.REQUEST])(
  'knows handlers that instrumentation wraps (%#)',
  async (scope) => {
    @Controller({ scope })
    class Routes {
      @Get() @Timed() @MortalScope('admin') list(@MortalMessage() _message) {}
      @Get('open') @Timed() @Public() open() {}
    }
    function wrap(instance, key) {
      const wrapper = (...args) => instance[key](...args);
      return (copyMetadata(wrapper, instance[key]), wrapper);
    }
    const instanceDecorator = (instance) =>
      instance instanceof Routes
        ? new Proxy(instance, {
            get: (_, key) => (['list', 'open'].includes(key) ? wrap(instance, key) : instance[key]),
          })
        : instance;
    const { request, tokens } = await boot({
      options: global,
      controllers: [Routes],
      appOptions: { instrument: { instanceDecorator } },
    });
    const admin = tokens.use('admin').create();
    const answers = [];
    for (const token of [await tokens.createAsync(), admin, admin]) {
      answers.push((await request('/', { token })).status);
    }
    expect([...answers, (await request('/open')).status]).toEqual([401, 200, 200, 200]);
  },
);

it("takes a module's placeholder for no guard, and names a plain object that is one", async () => {
  const earlier = (useValue) => ({ providers: [{ provide: APP_GUARD, useValue }] });
  expect(await bootSays(global, undefined, earlier({ canActivate: () => true }))).toBe('');
  expect(
    await bootSays(global, undefined, earlier({ canActivate: (context) => Boolean(context) })),
  ).toContain('run before "globalGuard"');
});

it('boots in preview mode', async () => {
  @Controller()
  @UseGuards(AdminGuard)
  class Routes {
    @Get() list() {}
  }
  @WebSocketGateway()
  class Gateway {}
  @Module({ imports: [MortalTokenModule.forFeature({ invite: {} })], providers: [Gateway] })
  class Feature {}
  const imports = [MortalTokenModule.forRoot({ secret, globalGuard: true }), Feature];
  const app = await NestFactory.create(moduleOf({ imports, controllers: [Routes] }), {
    preview: true,
    abortOnError: false,
    logger: false,
  });
  await expect(app.init()).resolves.toBeDefined();
  await app.close();
});
