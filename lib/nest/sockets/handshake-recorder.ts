import type { IncomingMessage } from 'node:http';
import { Inject, Injectable, type WebSocketAdapter } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { rememberHandshake } from '../transports/ws.transport.js';
import { forwardRefusals } from './ws.server.js';

/**
 * With ws, a guard gets a socket that knows nothing of its upgrade request, where the token is.
 * Only the adapter's connection callback sees the two together, so this listens in on it.
 */
@Injectable()
export class HandshakeRecorder {
  constructor(@Inject(ApplicationConfig) config: ApplicationConfig) {
    const setIoAdapter = config.setIoAdapter.bind(config);
    config.setIoAdapter = (adapter): void => setIoAdapter(recording(adapter));
    if (config.getIoAdapter()) recording(config.getIoAdapter());
  }
}

function recording(adapter: WebSocketAdapter): WebSocketAdapter {
  const bindClientConnect = adapter.bindClientConnect.bind(adapter);
  adapter.bindClientConnect = (
    server: unknown,
    onConnect: (...args: unknown[]) => unknown,
  ): unknown =>
    bindClientConnect(server, (...args: [client: object, request?: IncomingMessage]) => {
      const [client, request] = args;
      if (request?.headers) {
        rememberHandshake(client, request);
        forwardRefusals(client);
      }
      return onConnect(...args);
    });
  return adapter;
}
