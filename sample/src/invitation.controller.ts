import { Body, Controller, Get, Post } from '@nestjs/common';
import { InjectScope, MortalMessage, MortalScope, TokenScope } from 'nestjs-mortal-token';
import * as bodies from './bodies.js';
import { Outbox } from './outbox.js';
import type { Invitation } from './token-options.js';
import { Users } from './users.js';

@Controller()
export class InvitationController {
  constructor(
    @InjectScope('invite') private readonly invites: TokenScope<Invitation>,
    private readonly users: Users,
    private readonly outbox: Outbox,
  ) {}

  @Post('invitations')
  invite(
    @MortalMessage('userId') userId: string,
    @Body({ schema: bodies.Recipient }) { email }: bodies.Recipient,
  ): { link: string } {
    const token = this.invites.create({ from: this.users.loggedIn(userId).email, to: email });
    const link = this.outbox.linkTo(`/invitation?token=${token}`);
    this.outbox.send(email, 'You are invited', link);
    return { link };
  }

  /** A login token does not work here, and an invitation works nowhere else. */
  @Get('invitation')
  @MortalScope('invite')
  open(@MortalMessage() invitation: Invitation): Invitation {
    return invitation;
  }
}
