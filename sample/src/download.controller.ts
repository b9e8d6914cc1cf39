import { Controller, Get, Header, Param, Post, StreamableFile } from '@nestjs/common';
import { InjectScope, MortalMessage, MortalScope, TokenScope } from 'nestjs-mortal-token';
import { Users } from './users.js';

@Controller('downloads')
export class DownloadController {
  constructor(
    @InjectScope('download') private readonly downloads: TokenScope<undefined>,
    private readonly users: Users,
  ) {}

  @Post()
  @Header('Cache-Control', 'no-store')
  share(@MortalMessage('userId') userId: string): { link: string } {
    return { link: this.downloads.signUrl(`/downloads/${userId}/account.txt`) };
  }

  /** It needs no login. The path is signed, so no other user's id passes in it. */
  @Get(':userId/account.txt')
  @MortalScope('download')
  download(@Param('userId') userId: string): StreamableFile {
    const file = Buffer.from(`The account of ${this.users.loggedIn(userId).email}\n`);
    return new StreamableFile(file, { type: 'text/plain', disposition: 'attachment' });
  }
}
