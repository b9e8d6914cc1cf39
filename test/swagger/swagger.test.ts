import { All, Controller, Get, Post, UseGuards } from '@nestjs/common';
import {
  ApiOperation,
  ApiResponse,
  ApiSecurity,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import {
  fromBody,
  fromHeader,
  fromParam,
  fromQuery,
  MortalGuard,
  MortalScope,
  OptionalToken,
  Public,
  sameBrowser,
  sameUrl,
} from 'nestjs-mortal-token';
import { createMortalDocument } from 'nestjs-mortal-token/swagger';
import { expect, it } from 'vitest';
import { boot } from '../support/apps.js';

class Subclass extends MortalGuard {}

@Controller('base')
class Base {
  @Get('inherited') inherited() {}
}

@Controller('a')
@UseGuards(MortalGuard)
class Guarded extends Base {
  @Get(['me', 'alias']) @ApiOperation({ operationId: 'renamed' }) me() {}
  @Get('open') @Public() open() {}
  @Get('maybe') @OptionalToken() maybe() {}
  @Get('join') @MortalScope('team invite', 'default') join() {}
  @Get('path/:token') @MortalScope('path') path() {}
  @Get('keyed') @ApiSecurity('key') @ApiResponse({ status: 401, description: 'Mine' }) keyed() {}
}

@Controller('b')
class Mixed {
  @All('guarded') @UseGuards(Subclass) guarded() {}
  @Get('bare') bare() {}
}

async function documentOf(extra = {}) {
  const scopes = {
    'team invite': { from: [fromQuery('token'), fromHeader('x-invite')] },
    path: { from: fromParam() },
    unused: { cookie: { name: 'sid' } },
  };
  const { app } = await boot({
    controllers: [Base, Guarded, Mixed],
    options: { scopes, ...extra },
    prepare: (each) => each.setGlobalPrefix('api'),
  });
  const config = () =>
    new DocumentBuilder().addApiKey({ type: 'apiKey', in: 'header', name: 'key' }, 'key').build();
  const plain = JSON.stringify(SwaggerModule.createDocument(app, config()));
  const document = createMortalDocument(app, config(), { operationIdFactory: () => 'same' });
  expect(JSON.stringify(SwaggerModule.createDocument(app, config()))).toBe(plain);
  expect(JSON.stringify(document)).not.toContain('tracer');
  return document;
}

const summary = ({ paths }) =>
  Object.fromEntries(
    Object.entries(paths).map(([path, { get }]) => [path, [get.security, '401' in get.responses]]),
  );
const bearer = { default: [] };

it('marks exactly the guarded routes', async () => {
  const document = await documentOf();
  expect(summary(document)).toEqual({
    '/api/base/inherited': [undefined, false],
    '/api/a/inherited': [[bearer], true],
    '/api/a/me': [[bearer], true],
    '/api/a/alias': [[bearer], true],
    '/api/a/open': [undefined, false],
    '/api/a/maybe': [[bearer, {}], true],
    '/api/a/join': [
      [{ 'team_20invite.query.token': [] }, { 'team_20invite.header.x-invite': [] }, bearer],
      true,
    ],
    '/api/a/path/{token}': [undefined, true],
    '/api/a/keyed': [[{ key: [], ...bearer }], true],
    '/api/b/guarded': [[bearer], true],
    '/api/b/bare': [undefined, false],
  });
  expect(document.paths['/api/b/guarded'].delete.security).toEqual([bearer]);
  expect(document.paths['/api/a/keyed'].get.responses[401].description).toBe('Mine');
  expect(Object.keys(document.components.securitySchemes)).toHaveLength(4);
  expect(document.components.securitySchemes).toMatchObject({
    default: { type: 'http', scheme: 'bearer' },
    'team_20invite.query.token': { type: 'apiKey', in: 'query', name: 'token' },
  });
});

it('follows globalGuard, and offers the cookie beside the bearer header', async () => {
  expect(summary(await documentOf({ globalGuard: true, cookie: { name: 'sid' } }))).toMatchObject({
    '/api/b/bare': [[{ 'default.cookie.sid': [] }, bearer], true],
    '/api/a/open': [undefined, false],
  });
});

it('shows where a code, a signature and a mark go', async () => {
  @Controller()
  @UseGuards(MortalGuard)
  class Routes {
    @Post('code') @MortalScope('signIn') code() {}
    @Post('totp') @MortalScope('totp') totp() {}
    @Get('file') @MortalScope('file') file() {}
    @Get('magic') @MortalScope('magic') magic() {}
  }
  const scopes = {
    signIn: { subject: String, from: fromBody('challenge'), code: {} },
    totp: { subject: String, code: { from: fromHeader('x-code') } },
    file: { audience: sameUrl() },
    magic: { from: fromQuery(), audience: sameBrowser() },
  };
  const { app } = await boot({ controllers: [Routes], options: { scopes } });
  const { paths, components } = createMortalDocument(app, new DocumentBuilder().build());

  const { requestBody, responses } = paths['/code'].post;
  expect([
    Object.keys(requestBody.content['application/json'].schema.properties),
    requestBody.required,
    '429' in responses,
    '429' in paths['/file'].get.responses,
  ]).toEqual([['challenge', 'code'], true, true, false]);
  const placesOf = ({ security }) =>
    security.map((choice) =>
      Object.keys(choice).map((key) => {
        const { scheme, in: part, name } = components.securitySchemes[key];
        return scheme ?? `${part} ${name}`;
      }),
    );
  expect([paths['/totp'].post, paths['/file'].get, paths['/magic'].get].map(placesOf)).toEqual([
    [['bearer', 'header x-code']],
    [['query token']],
    [['query token', 'cookie __Host-mortal-browser']],
  ]);
});
