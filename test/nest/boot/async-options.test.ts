import { Injectable } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { MortalTokenConfigError, MortalTokenModule } from 'nestjs-mortal-token';
import { describe, expect, it } from 'vitest';
import { boot, moduleOf } from '../../support/apps.js';
import { secret } from '../../support/tokens.js';
import { Bare, expectBootFailure, Guarded } from '../../support/boots.js';

describe('forRootAsync', () => {
  const config = () =>
    ConfigModule.forRoot({
      ignoreEnvFile: true,
      load: [() => ({ TOKEN_SECRET: secret, TTL: '60' })],
    });
  const optionsFrom = async (settings) => ({
    secret: settings.get('TOKEN_SECRET'),
    ttl: settings.get('TTL'),
    globalGuard: true,
  });

  @Injectable()
  class Options {
    constructor(private readonly settings: ConfigService) {}
    createMortalTokenOptions() {
      return optionsFrom(this.settings);
    }
  }

  it.each([
    [
      'useFactory',
      () => ({ imports: [config()], inject: [ConfigService], useFactory: optionsFrom }),
    ],
    ['useClass', () => ({ imports: [config()], useClass: Options })],
    [
      'useExisting',
      () => ({
        imports: [moduleOf({ imports: [config()], providers: [Options], exports: [Options] })],
        useExisting: Options,
      }),
    ],
  ])('works by %s, and reaches feature modules', async (_, options) => {
    const { tokens, request } = await boot({
      imports: [
        moduleOf({ controllers: [Guarded, Bare] }),
        MortalTokenModule.forRootAsync(options()),
      ],
    });
    const token = tokens.create('ada');
    expect(token.ttl).toBe(60);
    expect((await request('/me', { token })).body).toEqual({ message: 'ada' });
    expect((await request('/bare')).status).toBe(401);
  });

  it.each([
    [{}, 200],
    [{ globalGuard: true }, 401],
  ])('takes %j beside the factory', async (outer, status) => {
    const { request } = await boot({
      controllers: [Bare],
      imports: [MortalTokenModule.forRootAsync({ ...outer, useFactory: () => ({ secret }) })],
    });
    expect((await request('/bare')).status).toBe(status);
  });

  it.each([
    [{ useFactory: () => undefined }, 'the options must be an object'],
    [{ useFactory: () => ({ secret, isGlobal: false }) }, 'Give it beside "useFactory"'],
    [
      { globalGuard: false, useFactory: () => ({ secret, globalGuard: true }) },
      '"globalGuard" is given both',
    ],
    [{ useClass: Bare }, 'must have the method createMortalTokenOptions()'],
  ])('stops the boot for a mistake (%#)', (options, message) =>
    expectBootFailure({ imports: [MortalTokenModule.forRootAsync(options)] }, message),
  );

  it.each([{}, { useFactory() {}, useClass: Bare }, { useFactory() {}, secret }])(
    'refuses the form %#',
    (options) => {
      expect(() => MortalTokenModule.forRootAsync(options)).toThrow(MortalTokenConfigError);
    },
  );
});
