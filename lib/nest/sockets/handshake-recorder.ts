import type { IncomingMessage } from 'node:http';
import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { forwardRefusals, rememberHandshake } from '../transports/ws.transport.js';

/**
 * With ws, a guard gets a socket that knows nothing of its upgrade request, where the token is.
 * Only the adapter's connection callback sees the two together, so this listens in on it.
 * `beforeGateways` is called ahead of any `afterInit`, which comes before every lifecycle hook.
 */
export function recordHandshakes(config: ApplicationConfig, beforeGateways: () => void): void {
  const setIoAdapter = config.setIoAdapter.bind(config);
  config.setIoAdapter = (adapter): void => setIoAdapter(recording(adapter, beforeGateways));
  if (config.getIoAdapter()) recording(config.getIoAdapter(), beforeGateways);
}

function recording(adapter: WebSocketAdapter, beforeGateways: () => void): WebSocketAdapter {
  const create = adapter.create.bind(adapter);
  adapter.create = (...args): unknown => (beforeGateways(), create(...args));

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
