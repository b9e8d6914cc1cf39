import { Body, Controller, Get, HttpCode, Post } from '@nestjs/common';
import {
  CurrentToken,
  InjectScope,
  KeepToken,
  MortalMessage,
  MortalScope,
  MortalToken,
  Public,
  TokenScope,
} from 'nestjs-mortal-token';
import * as bodies from './bodies.js';
import { Logins } from './logins.js';
import { Outbox } from './outbox.js';
import type { Login } from './token-options.js';
import { Users } from './users.js';

@Controller()
@MortalScope('reset')
export class PasswordResetController {
  constructor(
    @InjectScope('reset') private readonly resets: TokenScope<Login>,
    private readonly logins: Logins,
    private readonly users: Users,
    private readonly outbox: Outbox,
  ) {}

  /** The answer is the same whether or not the account exists. */
  @Public()
  @Post('forgot-password')
  @HttpCode(202)
  async sendLink(@Body({ schema: bodies.Recipient }) { email }: bodies.Recipient): Promise<void> {
    const user = this.users.byEmail(email);
    if (!user) return;
    const token = await this.resets.createAsync({ userId: user.id });
    const link = this.outbox.linkTo(`/reset-password?token=${token}`);
    this.outbox.send(user.email, 'Reset your password', link);
  }

  /** Opening the link spends nothing, since mail scanners open links too. */
  @Get('reset-password')
  @KeepToken()
  showForm(@MortalMessage('userId') userId: string): { email: string } {
    return { email: this.users.loggedIn(userId).email };
  }

  /** Spent by hand: the guard runs before validation, and a short password must not cost the link. */
  @Post('reset-password')
  @KeepToken()
  @HttpCode(204)
  async reset(
    @CurrentToken() token: MortalToken,
    @Body({ schema: bodies.NewPassword }) { password }: bodies.NewPassword,
  ): Promise<void> {
    const { userId } = (await this.resets.consume(token)).message;
    await this.users.setPassword(userId, password);
    await this.logins.endAll(userId);
  }
}
