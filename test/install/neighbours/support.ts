import 'reflect-metadata';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { MortalTokenModule, MortalTokenService } from 'nestjs-mortal-token';

export const major = Number(process.env.NEST_MAJOR);
export const platforms = { Express: ExpressAdapter, Fastify: FastifyAdapter };
export const secret = 'a secret for tests only, of 32 bytes or more';

export async function boot(
  t,
  { options, imports = [], Adapter = ExpressAdapter, prepare, instrument, ...metadata },
) {
  const root = MortalTokenModule.forRoot({ secret, scopes: { admin: {} }, ...options });
  @Module({ ...metadata, imports: [...imports, root] })
  class AppModule {}

  const logs = [];
  const record = (text, context) => void logs.push(`${context} ${text?.stack ?? text}`);
  const app = await NestFactory.create(AppModule, new Adapter(), {
    logger: { log() {}, warn: record, error: record },
    abortOnError: false,
    forceCloseConnections: true,
    instrument,
  });
  t.after(() => app.close());
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const { port } = app.getHttpServer().address();

  // Not fetch, which would tidy the path.
  async function request(path, token, { json, headers, method = json ? 'POST' : 'GET' } = {}) {
    const all = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(json && { 'content-type': 'application/json' }),
      ...headers,
    };
    const sent = httpRequest({ host: '127.0.0.1', port, path, method, headers: all });
    const [response] = await once(sent.end(json && JSON.stringify(json)), 'response');
    const text = (await response.toArray()).join('');
    return {
      status: response.statusCode,
      headers: response.headers,
      body: text.startsWith('{') ? JSON.parse(text) : text,
    };
  }
  const tokens = app.get(MortalTokenService);
  /** For no token, a login and an admin's token. */
  async function statuses(path) {
    const each = [undefined, await tokens.createAsync('ada'), tokens.use('admin').create('root')];
    return Promise.all(each.map(async (token) => (await request(path, token)).status));
  }
  const warnings = () => logs.filter((line) => line.startsWith('MortalToken'));
  return { app, request, statuses, tokens, warnings };
}

/** Takes the telemetry of a package under test, so that it goes nowhere else. */
export async function collector() {
  const received = [];
  const server = createServer(async (request, response) => {
    received.push(Buffer.concat(await request.toArray()));
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { host: `127.0.0.1:${server.address().port}`, received };
}

export async function until(isSo) {
  for (let tries = 0; !(await isSo()); tries++) {
    if (tries > 600) throw new Error(`It never came true: ${isSo}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}
