import { once } from 'node:events';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { WsAdapter } from '@nestjs/platform-ws';
import { createClient } from 'graphql-ws';
import { io } from 'socket.io-client';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { platforms } from './apps.js';

export const graphqlServers = {
  'Apollo on Express': {
    adapter: platforms.Express,
    driver: ApolloDriver,
    subscriptions: { 'graphql-ws': true },
  },
  'Apollo on Fastify': {
    adapter: platforms.Fastify,
    driver: ApolloDriver,
    subscriptions: { 'graphql-ws': true },
    context: (req, reply) => ({ req, reply: reply?.raw && reply }),
  },
  Mercurius: {
    adapter: platforms.Fastify,
    driver: MercuriusDriver,
    subscription: { fullWsTransport: true },
  },
};

export function graphqlSetup(name, options) {
  const { adapter, ...server } = graphqlServers[name];
  return { adapter, imports: [GraphQLModule.forRoot({ ...server, ...options })] };
}

export function graphqlSocket(url, connectionParams, headers = {}) {
  class WithHeaders extends WebSocket {
    constructor(address, protocols) {
      super(address, protocols, { headers });
    }
  }
  const client = createClient({
    url: `${url.replace('http', 'ws')}/graphql`,
    webSocketImpl: WithHeaders,
    connectionParams,
    lazy: false,
    retryAttempts: 0,
    onNonLazyError() {},
  });
  onTestFinished(() => client.dispose());
  return {
    iterate: (query) => client.iterate({ query }),
    first: (query) =>
      client
        .iterate({ query })
        .next()
        .then(
          ({ value }) => value,
          (errors) => ({ errors }),
        ),
  };
}

/** Both kinds of socket behind one face: `events` collects what arrives, `closed` says why it ended. */
export const socketKinds = {
  'socket.io': {
    prepare() {},
    async connect(url, { token, headers, query = '' } = {}) {
      const socket = io(url + query, {
        auth: { token: token && String(token) },
        extraHeaders: headers,
        transports: ['websocket'],
        forceNew: true,
        reconnection: false,
      });
      onTestFinished(() => void socket.close());
      const events = [];
      socket.onAny((event, data) => events.push({ event, data }));
      await new Promise((resolve, reject) =>
        socket.once('connect', resolve).once('connect_error', (error) => reject(error.data)),
      );
      const closed = new Promise((resolve) =>
        socket.once('disconnect', () => resolve(events.at(-1)?.data.reason)),
      );
      return withAsk({ events, closed, send: (event, data) => socket.emit(event, data) });
    },
  },
  ws: {
    prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    async connect(url, { token, headers, query = '' } = {}) {
      const socket = new WebSocket(url.replace('http', 'ws') + query, {
        headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      });
      onTestFinished(() => socket.terminate());
      const events = [];
      socket.on('message', (data) => events.push(JSON.parse(data)));
      await new Promise((resolve, reject) => {
        socket.once('open', resolve).on('error', reject);
        socket.once('unexpected-response', async (_, response) =>
          reject({ statusCode: response.statusCode, ...parseIfJson(await once(response, 'data')) }),
        );
      });
      const closed = once(socket, 'close').then(([, reason]) => String(reason));
      return withAsk({
        events,
        closed,
        send: (event, data) => socket.send(JSON.stringify({ event, data })),
      });
    },
  },
};

const parseIfJson = (body) => (String(body).startsWith('{') ? JSON.parse(body) : {});

function withAsk(socket) {
  async function ask(event, data) {
    const count = socket.events.length;
    socket.send(event, data);
    while (socket.events.length === count) await new Promise((resolve) => setTimeout(resolve, 2));
    return socket.events[count].data;
  }
  return { ...socket, ask };
}
