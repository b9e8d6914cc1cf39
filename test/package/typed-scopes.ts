// Compiled by typescript.test.ts, never run.
import { MortalMessage, MortalUser } from 'nestjs-mortal-token';
import {
  InjectScope,
  MortalScope,
  MortalTokenModule,
  type MortalTokenService,
} from 'nestjs-mortal-token';
import type { MortalTokens } from 'nestjs-mortal-token/core';
import { z } from 'zod';

declare module 'nestjs-mortal-token' {
  interface MortalScopes {
    invite: { team: number };
  }
}

declare const service: MortalTokenService;
declare const core: MortalTokens;

export const teams: number[] = [
  service.use('invite').verify('text').message.team,
  core.use('invite').create({ team: 1 }).message.team,
];
service.use('default').create();
MortalTokenModule.forFeature({
  invite: { subject: ({ team }) => team, schema: z.object({ team: z.number() }) },
});

// @ts-expect-error A misspelt name.
service.use('invit');
// @ts-expect-error A misspelt name.
MortalScope('invit');
// @ts-expect-error A misspelt name.
InjectScope('invit');
// @ts-expect-error A misspelt name.
MortalTokenModule.forRoot({ secret: process.env.SECRET, scopes: { invit: {} } });
// @ts-expect-error The wrong message.
service.use('invite').create({ team: 'one' });
// @ts-expect-error No message.
service.use('invite').create();
// @ts-expect-error The wrong schema.
MortalTokenModule.forFeature({ invite: { schema: z.string() } });
// @ts-expect-error A verdict must be looked at before its token.
service.use('invite').recover('text').token.toString();
// @ts-expect-error A token is read-only.
service.create().message = 1;
// @ts-expect-error There is no such call, as a forgotten await would be truthy.
service.isValidAsync('text');

class Handlers {
  read(
    @MortalMessage({ schema: z.object({ userId: z.number() }) }) login: unknown,
    @MortalUser('id', { pipes: [] }) id: unknown,
  ) {
    return [login, id];
  }
}
export const testing = [
  Handlers,
  MortalTokenModule.forTesting({
    scopes: {
      invite: {
        loadUser: ({ team }) => team,
        bindTo: async ({ team }) => team,
        exceptionFactory: (error) => new Error(error.scope),
      },
    },
  }),
];
