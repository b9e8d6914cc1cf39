import { Controller, Get, Injectable, Module, UseGuards } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  MortalExceptionFilter,
  MortalGuard,
  MortalMessage,
  MortalTokenModule,
  MortalTokenService,
  setMortalToken,
} from 'nestjs-mortal-token';
import { expect, it, onTestFinished } from 'vitest';
import { boot, launch, moduleOf } from '../support/apps.js';
import { otherSecret, secret, setUp } from '../support/tokens.js';

@Controller()
@UseGuards(MortalGuard)
class Guarded {
  @Get('me') me(@MortalMessage() message) {
    return { message };
  }
}

const failureOf = (setup) =>
  launch(setup).then(
    ({ close }) => close(),
    (error) => error,
  );

it('keeps the service to its importer with isGlobal: false', async () => {
  @Injectable()
  class User {
    constructor(readonly tokens: MortalTokenService) {}
  }
  expect(
    (await boot({ options: { isGlobal: false }, providers: [User] })).app.get(User).tokens,
  ).toBeInstanceOf(MortalTokenService);
  expect(
    (await failureOf({ options: { isGlobal: false }, imports: [moduleOf({ providers: [User] })] }))
      .message,
  ).toContain('MortalTokenService');
});

it('lets two apps in one process share nothing', async () => {
  const [one, sameSecret, otherApp] = await Promise.all(
    [{ scopes: { invite: {} } }, {}, { secret: otherSecret }].map((options) =>
      boot({ controllers: [Guarded], options: { revocable: true, ...options } }),
    ),
  );
  const token = await one.tokens.createAsync();
  const reasons = await Promise.all(
    [one, sameSecret, otherApp].map(
      async ({ request }) => (await request('/me', { token })).body.reason,
    ),
  );
  expect(reasons).toEqual([undefined, 'revoked', 'forged']);
  expect(() => sameSecret.tokens.use('invite')).toThrow('not declared');
});

it('lets a test replace the global guard', async () => {
  @Module({
    imports: [MortalTokenModule.forRoot({ secret, globalGuard: true })],
    controllers: [Guarded],
  })
  class AppModule {}
  const standIn = {
    canActivate: (context) => (setMortalToken(context, setUp().tokens.create('stand-in')), true),
  };
  const module = await Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(MortalGuard)
    .useValue(standIn)
    .overrideGuard(MortalGuard)
    .useValue(standIn)
    .compile();
  const app = module.createNestApplication({ forceCloseConnections: true });
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  expect(await (await fetch(`${await app.getUrl()}/me`)).json()).toEqual({ message: 'stand-in' });
});

it('names the fix to a spec that lacks the module', async () => {
  await expect(Test.createTestingModule({ controllers: [Guarded] }).compile()).rejects.toThrow(
    'MortalGuard needs MortalTokenModule.forRoot() in "imports". A test can also replace it, with overrideGuard(MortalGuard).',
  );
  await expect(
    Test.createTestingModule({ providers: [MortalExceptionFilter] }).compile(),
  ).rejects.toThrow('MortalExceptionFilter needs MortalTokenModule.forRoot()');
});
