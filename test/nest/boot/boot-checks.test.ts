import { NodeAdapter } from '@nestjs/platform-node';
import { Controller, Get, Injectable, Scope } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  fromParam,
  fromQuery,
  InjectScope,
  MortalGuard,
  MortalScope,
  MortalTokenConfigError,
  MortalTokenModule,
  OptionalToken,
  Public,
} from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, platforms } from '../../support/apps.js';
import { secret } from '../../support/tokens.js';
import { Bare, expectBootFailure, Guarded } from '../../support/boots.js';

describe('the boot stops for', () => {
  @Controller()
  class Misspelt {
    @Get() @MortalScope('invit') join() {}
  }
  @Controller()
  class Contradictory {
    @Get() @Public() @OptionalToken() both() {}
  }
  @Injectable({ scope: Scope.REQUEST })
  class Needy {
    constructor(@InjectScope('absent') _scope) {}
  }
  const feature = () => MortalTokenModule.forFeature({ invite: {} });

  it.each([
    ['an unset secret', { options: { secret: undefined } }, 'Scope "default": "secret" is not set'],
    [
      'an unknown scope in a decorator',
      { options: {}, controllers: [Misspelt] },
      'Scope "invit", used by Misspelt.join, is not declared',
    ],
    [
      'an unknown injected scope',
      { options: {}, providers: [Needy] },
      'Scope "absent", used by Needy, is not declared',
    ],
    [
      'contradictory decorators',
      { options: {}, controllers: [Contradictory] },
      'Contradictory.both has @Public() beside',
    ],
    [
      'a scope of both root and feature',
      { options: { scopes: { invite: {} } }, imports: [feature()] },
      'Scope "invite" is declared twice',
    ],
    [
      'a scope of two features',
      { options: {}, imports: [feature(), feature()] },
      'Scope "invite" is declared twice',
    ],
    [
      'two roots',
      { options: {}, imports: [MortalTokenModule.forRoot({ secret })] },
      'forRoot() is imported twice',
    ],
    ['a feature with no root', { imports: [feature()] }, 'needs MortalTokenModule.forRoot()'],
    ...['token', [], fromQuery].map((from) => [
      `the source ${typeof from}`,
      { options: { from } },
      '"from"',
    ]),
    ...['headers', '__proto__', '', 5].map((attachAs) => [
      `attachAs ${attachAs}`,
      { options: { attachAs } },
      '"attachAs"',
    ]),
    [
      'globalGuard as text',
      { options: { globalGuard: 'false' } },
      '"globalGuard" must be true or false',
    ],
    [
      'a bad exceptionFactory',
      { options: { exceptionFactory: {} } },
      '"exceptionFactory" must be a function',
    ],
    [
      'a root option in a scope',
      { options: { scopes: { invite: { globalGuard: true } } } },
      'Scope "invite": "globalGuard" is not an option here',
    ],
  ])('%s', (_, setup, message) => expectBootFailure(setup, message));

  it('a decorator or source with no name', () => {
    expect(() => MortalScope()).toThrow(MortalTokenConfigError);
    expect(() => MortalScope(['a'])).toThrow(MortalTokenConfigError);
    expect(() => fromQuery('')).toThrow(MortalTokenConfigError);
  });
});

describe('the boot warns', () => {
  it("of fromParam under a router's maxParamLength, until it is raised", async () => {
    const options = { scopes: { invite: { from: fromParam('token') } } };
    expect((await boot({ options, adapter: () => new FastifyAdapter() })).logs).toEqual([
      expect.stringMatching(/Scope "invite".*maxParamLength/),
    ]);
    expect((await boot({ options, adapter: platforms.Fastify })).logs).toEqual([]);
    expect((await boot({ options, adapter: () => new NodeAdapter() })).logs).toEqual([
      expect.stringContaining('new NodeAdapter({ maxParamLength: 8192 })'),
    ]);
    expect((await boot({ options, adapter: platforms.Node })).logs).toEqual([]);
    expect((await boot({ options })).logs).toEqual([]);
  });

  it('of a handler that has a scope and no guard', async () => {
    @Controller()
    class Forgetful {
      @Get() @MortalScope('default') open() {}
    }
    expect((await boot({ options: {}, controllers: [Forgetful, Bare, Guarded] })).logs).toEqual([
      expect.stringMatching(/but not the guard.*: Forgetful\.open\.\s*(MortalToken)?$/),
    ]);
    const prepare = (app) => app.useGlobalGuards(app.get(MortalGuard));
    expect((await boot({ options: {}, controllers: [Forgetful], prepare })).logs).toEqual([]);
  });
});
