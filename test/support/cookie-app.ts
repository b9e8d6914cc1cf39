import { All, Controller, Get, Header, Post, Res, UseGuards } from '@nestjs/common';
import {
  CurrentToken,
  fromCookie,
  MortalCookies,
  MortalGuard,
  MortalMessage,
  MortalScope,
  MortalTokenService,
  OptionalToken,
  Public,
} from 'nestjs-mortal-token';
import { boot, platforms } from './apps.js';

@Controller()
@UseGuards(MortalGuard)
export class Routes {
  constructor(
    private readonly tokens: MortalTokenService,
    private readonly cookies: MortalCookies,
  ) {}

  @Post('login')
  @Public()
  async login(@Res({ passthrough: true }) response) {
    (response.header ?? response.setHeader).call(response, 'set-cookie', 'theme=dark');
    this.cookies.set(response, await this.tokens.createAsync('ada'));
  }
  @Post('switch') async switch(@Res({ passthrough: true }) response) {
    this.cookies.set(response, await this.tokens.createAsync('bo'));
  }
  @Post('logout') logout(@Res({ passthrough: true }) response) {
    this.cookies.clear(response);
  }
  @All('me') @UseGuards(MortalGuard) @Header('Cache-Control', 'max-age=60') me(
    @MortalMessage() message,
  ) {
    return { message };
  }
  @Get('optional') @OptionalToken() optional(@CurrentToken() token) {
    return { message: token?.message };
  }
  waiting = [];
  @Get('slow') slow() {
    return new Promise((resolve) => this.waiting.push(resolve));
  }
  @Get('other') @MortalScope('other') other() {}
}

export const renew = { within: '5m', maxLifetime: '2h' };
export const cookieOf = (token) => ({ cookie: `sid=${token}` });

export const cookieApp =
  (platform) =>
  (options = {}) =>
    boot({
      adapter: platforms[platform],
      controllers: [Routes],
      options: {
        cookie: { name: 'sid' },
        scopes: { other: { from: fromCookie('sid'), renew } },
        ...options,
      },
    });
