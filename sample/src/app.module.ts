import { Module } from '@nestjs/common';
import { MortalTokenModule } from 'nestjs-mortal-token';
import { AccountController } from './account.controller.js';
import { CodeController } from './code.controller.js';
import { DevicesController } from './devices.controller.js';
import { DownloadController } from './download.controller.js';
import { InvitationController } from './invitation.controller.js';
import { KeysController } from './keys.controller.js';
import { Logins } from './logins.js';
import { Outbox, OutboxController } from './outbox.js';
import { PasswordResetController } from './password-reset.controller.js';
import { SessionController } from './session.controller.js';
import { TokenOptions } from './token-options.js';
import { UsersModule } from './users.js';

@Module({
  imports: [
    UsersModule,
    MortalTokenModule.forRootAsync({ imports: [UsersModule], useClass: TokenOptions }),
  ],
  controllers: [
    AccountController,
    SessionController,
    CodeController,
    DevicesController,
    KeysController,
    DownloadController,
    InvitationController,
    PasswordResetController,
    OutboxController,
  ],
  providers: [Logins, Outbox],
})
export class AppModule {}
