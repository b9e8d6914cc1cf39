import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Controller, Get, Header, Injectable, NotFoundException } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Public } from 'nestjs-mortal-token';

export interface Mail {
  to: string;
  subject: string;
  link: string | undefined;
}

const MAILS_KEPT = 20;

/** Stands in for your mailer. */
@Injectable()
export class Outbox {
  /** Newest first. */
  mails: Mail[] = [];

  constructor(private readonly adapterHost: HttpAdapterHost) {}

  send(to: string, subject: string, link?: string): void {
    this.mails = [{ to, subject, link }, ...this.mails].slice(0, MAILS_KEPT);
  }

  /** Never from the Host header, with which a stranger could point a reset link at their own site. */
  linkTo(path: string): string {
    const server = this.adapterHost.httpAdapter.getHttpServer() as Server;
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`;
  }
}

/** For development only: it shows everyone's reset links and codes to anyone. */
@Controller('outbox')
export class OutboxController {
  constructor(private readonly outbox: Outbox) {}

  @Public()
  @Get()
  @Header('Cache-Control', 'no-store')
  list(): Mail[] {
    if (process.env.NODE_ENV === 'production') throw new NotFoundException();
    return this.outbox.mails;
  }
}
