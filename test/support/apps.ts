import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { NodeAdapter } from '@nestjs/platform-node';
import { MortalTokenModule, MortalTokenService } from 'nestjs-mortal-token';
import { onTestFinished } from 'vitest';
import { fakeClock, secret } from './tokens.js';

export const platforms = {
  Express: () => new ExpressAdapter(),
  Fastify: () => new FastifyAdapter({ routerOptions: { maxParamLength: 8192 } }),
  Node: () => new NodeAdapter({ maxParamLength: 8192 }),
};

export function moduleOf(metadata) {
  @Module(metadata)
  class TestModule {}
  return TestModule;
}

export function collectingLogger() {
  const logs = [];
  const record = (...parts) =>
    void logs.push(parts.map((part) => part?.stack ?? String(part)).join(' '));
  return { logs, logger: { log() {}, warn: record, error: record } };
}

export function requester(url) {
  return async function request(path, { token, json, headers, ...init } = {}) {
    const response = await fetch(url + path, {
      ...(json !== undefined && { method: 'POST', body: JSON.stringify(json) }),
      ...init,
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(json !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
    });
    const text = await response.text();
    return {
      status: response.status,
      headers: response.headers,
      body: /^[[{]/.test(text) ? JSON.parse(text) : text,
    };
  };
}

/** A listening app that the caller closes. Without `options`, the caller imports the module. */
export async function launch({
  options,
  adapter = platforms.Express,
  prepare,
  appOptions,
  imports = [],
  ...metadata
}) {
  const clock = fakeClock();
  const { logs, logger } = collectingLogger();
  const root = options ? [MortalTokenModule.forRoot({ secret, clock, ...options })] : [];
  const app = await NestFactory.create(
    moduleOf({ ...metadata, imports: [...root, ...imports] }),
    adapter(),
    {
      logger,
      abortOnError: false,
      forceCloseConnections: true,
      ...appOptions,
    },
  );
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();

  return {
    app,
    url,
    request: requester(url),
    clock,
    logs,
    tokens: app.get(MortalTokenService),
    close: () => app.close(),
  };
}

/** `launch`, for the length of one test. */
export async function boot(setup) {
  const running = await launch(setup);
  onTestFinished(running.close);
  return running;
}
