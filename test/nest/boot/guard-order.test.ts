import { Controller, Get, Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { MortalGuard } from 'nestjs-mortal-token';
import { expect, it } from 'vitest';
import { boot } from '../../support/apps.js';

@Controller()
class Routes {
  @Get() home() {}
}

@Injectable()
class BanGuard {
  canActivate = (context) => context.switchToHttp().getRequest().user !== 'banned';
}

const ban = { provide: APP_GUARD, useClass: BanGuard };
const ours = { provide: APP_GUARD, useExisting: MortalGuard };

it.each([
  [
    'names a guard that runs too early',
    [ban],
    200,
    [expect.stringMatching(/run before "globalGuard".*: BanGuard\. .*useExisting: MortalGuard/)],
  ],
  ['runs ours where it is listed', [ours, ban], 403, []],
  ['says nothing of an order that was chosen', [ban, ours], 200, []],
])('%s', async (_, providers, status, warnings) => {
  const options = { globalGuard: true, attachAs: 'user' };
  const { request, tokens, logs } = await boot({ options, providers, controllers: [Routes] });
  expect([(await request('/', { token: tokens.create('banned') })).status, logs]).toEqual([
    status,
    warnings,
  ]);
});
