import { Controller, Get, Module, Post, UseGuards } from '@nestjs/common';
import {
  fromQuery,
  InjectScope,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenModule,
  MortalTokenService,
  MortalUser,
  TokenScope,
} from 'nestjs-mortal-token';
import { gemV2 } from 'nestjs-mortal-token/compat';
import { MortalTokenError } from 'nestjs-mortal-token/core';
import { RedisTokenStore } from 'nestjs-mortal-token/redis';

declare module 'nestjs-mortal-token' {
  interface MortalScopes {
    invite: { team: number };
    ruby: string;
    offline: undefined;
  }
}

class EmptyGuard extends MortalGuard {}

@Controller()
class Routes {
  constructor(
    private readonly tokens: MortalTokenService,
    @InjectScope('invite') private readonly invites: TokenScope<{ team: number }>,
  ) {}

  @Post('login')
  login() {
    return {
      token: this.tokens.create({ userId: 42 }).text,
      invitation: this.invites.create({ team: 7 }),
    };
  }

  @Get('me')
  @UseGuards(MortalGuard)
  me(@MortalMessage('userId') userId: number) {
    return { userId };
  }

  @Get('join')
  @UseGuards(EmptyGuard)
  @MortalScope('invite')
  join(@MortalMessage() invitation: { team: number }, @MortalUser('name') by: string) {
    return { ...invitation, by };
  }

  // These two answer 401 and 503 only if all entry points share their classes.
  @Get('thrown')
  thrown() {
    throw new MortalTokenError('expired');
  }

  @Get('offline')
  offline() {
    return this.tokens.use('offline').createAsync();
  }
}

@Module({
  imports: [
    MortalTokenModule.forRoot({
      secret: 'a secret for tests only, of 32 bytes or more',
      store: new RedisTokenStore({ eval: () => Promise.reject(new Error('no Redis here')) }),
      scopes: { offline: { revocable: true } },
    }),
    MortalTokenModule.forFeature({
      invite: {
        from: fromQuery('token'),
        loadUser: async ({ team }) => ({ name: `head of ${team}` }),
      },
    }),
    MortalTokenModule.forFeature({ ruby: { format: gemV2() } }),
  ],
  controllers: [Routes],
})
export class AppModule {}
