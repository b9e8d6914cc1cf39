import {
  Body,
  Controller,
  Delete,
  Get,
  Header,
  HttpCode,
  NotFoundException,
  Param,
  Post,
} from '@nestjs/common';
import { InjectScope, MortalMessage, RequireRecentLogin, TokenScope } from 'nestjs-mortal-token';
import * as bodies from './bodies.js';
import type { Login } from './token-options.js';

interface ListedKey {
  id: string;
  name: string | undefined;
  usedAt: Date | undefined;
}

/** These take a login, so no key can make another. */
@Controller('keys')
export class KeysController {
  constructor(@InjectScope('apiKey') private readonly keys: TokenScope<Login>) {}

  /** The only time that the key's text is shown. It outlives the login, so that must be fresh. */
  @Post()
  @RequireRecentLogin('10m')
  @Header('Cache-Control', 'no-store')
  async issue(
    @MortalMessage('userId') userId: string,
    @Body({ schema: bodies.NewKey }) details: bodies.NewKey,
  ): Promise<{ id: string; key: string }> {
    const { id, text } = await this.keys.createAsync({ userId }, { details });
    return { id, key: text };
  }

  @Get()
  @Header('Cache-Control', 'no-store')
  async list(@MortalMessage('userId') userId: string): Promise<ListedKey[]> {
    const keys = await this.keys.list<bodies.NewKey>(userId);
    return keys.map(({ id, details, usedAt }) => ({ id, name: details?.name, usedAt }));
  }

  @Delete(':id')
  @HttpCode(204)
  async revoke(@MortalMessage('userId') userId: string, @Param('id') id: string): Promise<void> {
    if (!(await this.keys.revokeById(userId, id))) throw new NotFoundException('No such key');
  }
}
