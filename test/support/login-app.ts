import { All, Body, Controller, Get, Post, Res, UseGuards } from '@nestjs/common';
import {
  CurrentToken,
  MortalCookies,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenService,
  OptionalToken,
  RequireRecentLogin,
  RequireRefreshToken,
  SkipRenewal,
} from 'nestjs-mortal-token';
import { boot } from './apps.js';

@Controller()
class Routes {
  constructor(private readonly cookies: MortalCookies) {}

  @Get() page() {
    return 'A page';
  }
  @Post('session/login') async logIn(
    @Body() { name, ...options },
    @Res({ passthrough: true }) response,
  ) {
    await this.cookies.logIn(response, name, options);
  }
  @All('session/logout') logOut(@Res({ passthrough: true }) response) {
    return this.cookies.logOut(response);
  }
  @All('me') @UseGuards(MortalGuard) me(@MortalMessage() name) {
    return { name };
  }
  @All('maybe') @UseGuards(MortalGuard) @OptionalToken() maybe(@MortalMessage() name) {
    return { name };
  }
  @Get('either') @UseGuards(MortalGuard) @MortalScope('key', 'default', 'link') either(
    @MortalMessage() name,
  ) {
    return { name };
  }
  @Get('poll') @UseGuards(MortalGuard) @SkipRenewal() poll() {}
  @Post('email') @UseGuards(MortalGuard) @RequireRecentLogin('5m') email() {}
}

@Controller('session')
export class RefreshRoutes {
  constructor(
    private readonly tokens: MortalTokenService,
    private readonly cookies: MortalCookies,
  ) {}

  /** A test may hold the handler up at either point. */
  pauses = {};

  @Post('refresh')
  @UseGuards(MortalGuard)
  @RequireRefreshToken()
  async refresh(@CurrentToken() token, @Res({ passthrough: true }) response) {
    const pair = await this.tokens.refresh(token);
    await this.pauses.beforeSet?.();
    this.cookies.set(response, pair);
    await this.pauses.afterSet?.();
    return pair;
  }
}

export const refreshCookie = { name: 'rid', path: '/session' };

export const loginApp = (options = {}, setup = {}) =>
  boot({
    controllers: options.refresh ? [Routes, RefreshRoutes] : [Routes],
    options: {
      cookie: { name: 'sid' },
      subject: String,
      ...options,
      scopes: { key: {}, link: {}, ...options.scopes },
    },
    ...setup,
  });

/** The `Cookie` header that a response leads to. */
export const cookiesOf = ({ headers }) => ({
  cookie: headers
    .getSetCookie()
    .map((line) => line.split(';')[0])
    .join('; '),
});
