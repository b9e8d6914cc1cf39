import { Body, Controller, Delete, HttpCode, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { MortalCookies, Public } from 'nestjs-mortal-token';
import * as bodies from './bodies.js';
import { deviceOf } from './token-options.js';
import { Users } from './users.js';

/** For browsers: the token goes in a cookie that script cannot read. */
@Controller('session')
@Public()
export class SessionController {
  constructor(
    private readonly users: Users,
    private readonly cookies: MortalCookies,
  ) {}

  @Post()
  @HttpCode(204)
  async logIn(
    @Body({ schema: bodies.BrowserLogin }) { email, password, ...choices }: bodies.BrowserLogin,
    @Res({ passthrough: true }) response: Response,
  ): Promise<void> {
    const user = await this.users.authenticate(email, password);
    const options = { remember: choices.remember, details: deviceOf(choices) };
    await this.cookies.logIn(response, { userId: user.id }, options);
  }

  /** It has no guard, so a dead cookie goes too. */
  @Delete()
  @HttpCode(204)
  logOut(@Res({ passthrough: true }) response: Response): Promise<void> {
    return this.cookies.logOut(response);
  }
}
