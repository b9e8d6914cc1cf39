import { Body, Controller, Get, Header, HttpCode, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import {
  CurrentToken,
  MortalCookies,
  MortalMessage,
  MortalToken,
  MortalTokenService,
  Public,
} from 'nestjs-mortal-token';
import * as bodies from './bodies.js';
import type { Login } from './token-options.js';
import { Users } from './users.js';

@Controller()
export class AccountController {
  constructor(
    private readonly users: Users,
    private readonly tokens: MortalTokenService,
    private readonly cookies: MortalCookies,
  ) {}

  @Public()
  @Post('signup')
  async signUp(
    @Body({ schema: bodies.SignUp }) { email, password }: bodies.SignUp,
  ): Promise<{ email: string }> {
    return { email: (await this.users.signUp(email, password)).email };
  }

  /** For API clients, which send the token back as a bearer header. */
  @Public()
  @Post('login')
  @HttpCode(200)
  @Header('Cache-Control', 'no-store')
  async logIn(
    @Body({ schema: bodies.Credentials }) credentials: bodies.Credentials,
  ): Promise<{ token: string }> {
    return { token: (await this.tokenFor(credentials)).text };
  }

  /** For browsers: the token goes in a cookie that script cannot read. */
  @Public()
  @Post('session')
  @HttpCode(204)
  async startSession(
    @Body({ schema: bodies.Credentials }) credentials: bodies.Credentials,
    @Res({ passthrough: true }) response: Response,
  ): Promise<void> {
    this.cookies.set(response, await this.tokenFor(credentials));
  }

  @Get('me')
  @Header('Cache-Control', 'no-store')
  me(@CurrentToken() token: MortalToken<Login>): { email: string; ttl: number; issuedAt: Date } {
    const { email } = this.users.loggedIn(token.message.userId);
    return { email, ttl: token.ttl, issuedAt: token.issuedAt };
  }

  @Post('logout')
  @HttpCode(204)
  async logOut(
    @CurrentToken() token: MortalToken,
    @Res({ passthrough: true }) response: Response,
  ): Promise<void> {
    await this.tokens.revoke(token);
    this.cookies.clear(response);
  }

  @Post('logout-everywhere')
  @HttpCode(204)
  async logOutEverywhere(
    @MortalMessage('userId') userId: string,
    @Res({ passthrough: true }) response: Response,
  ): Promise<void> {
    await this.tokens.revokeAll(userId);
    this.cookies.clear(response);
  }

  private async tokenFor({ email, password }: bodies.Credentials): Promise<MortalToken> {
    const user = await this.users.authenticate(email, password);
    return this.tokens.createAsync({ userId: user.id });
  }
}
