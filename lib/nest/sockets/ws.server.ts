// How socket.io and ws each refuse a handshake and close a socket, with neither imported.
import { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { MortalTokenConfigError } from '../../core/errors.js';
import { challengeFor } from '../transports/refusal.js';
import { rememberHandshake } from '../transports/ws.transport.js';

/** What a client is told when it is turned away. */
export interface Farewell {
  readonly statusCode: number;
  readonly message: string;
  readonly reason?: string;
}

export interface Doorman {
  /** Gives `undefined` to let the client in. Never rejects. */
  check(client: object): Promise<Farewell | undefined>;
  /** `checked` is what `check` got for this client. Gives the function to call when it closes. */
  watch(client: object, checked: object, close: (farewell: Farewell) => void): () => void;
}

interface IoSocket {
  emit(event: string, payload: object): unknown;
  disconnect(): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
}

interface IoServer {
  use(middleware: (socket: IoSocket, next: (error?: Error) => void) => void): unknown;
  on(event: 'connection', listener: (socket: IoSocket) => void): unknown;
}

interface WsSocket {
  send(data: string): unknown;
  close(code: number, reason?: string): unknown;
  once(event: 'close', listener: () => void): unknown;
}

type Done = (verified: boolean, status?: number, body?: string, headers?: object) => void;
type VerifyClient = (info: { req: IncomingMessage }, done: Done) => unknown;

interface WsServer {
  readonly options: { verifyClient?: VerifyClient | null };
  prependListener(
    event: 'connection',
    listener: (socket: WsSocket, request: IncomingMessage) => void,
  ): unknown;
}

export function postDoorman(server: object, doorman: Doorman): void {
  if (typeof (server as IoServer)?.use === 'function') {
    return postAtSocketIo(server as IoServer, doorman);
  }
  if ((server as WsServer)?.options) return postAtWs(server as WsServer, doorman);
  throw new MortalTokenConfigError(
    "MortalSockets.protect() takes the server that a gateway's afterInit() gets.",
  );
}

/** Sends the `exception` event as Nest's own filter does. */
export function emitException(client: IoSocket | WsSocket, payload: object): void {
  if ('disconnect' in client) client.emit('exception', payload);
  else client.send(JSON.stringify({ event: 'exception', data: payload }));
}

/** Before Nest 12, its filter emits an exception on the server's own ws socket and sends nothing. */
export function forwardRefusals(client: object): void {
  if (!(client instanceof EventEmitter)) return;
  client.on('exception', (payload: Partial<Farewell> | undefined) => {
    if (payload?.reason && payload.statusCode) {
      emitException(client as EventEmitter & WsSocket, payload);
    }
  });
}

function postAtSocketIo(server: IoServer, doorman: Doorman): void {
  server.use((socket, next) => {
    void doorman
      .check(socket)
      .then((farewell) =>
        next(farewell && Object.assign(new Error(farewell.message), { data: farewell })),
      );
  });
  server.on('connection', (socket) => {
    const stop = doorman.watch(socket, socket, (farewell) => {
      emitException(socket, farewell);
      socket.disconnect();
    });
    socket.once('disconnect', stop);
  });
}

// RFC 6455's "policy violation", and the registry's "try again later".
const CLOSE_REFUSED = 1008;
const CLOSE_TRY_AGAIN = 1013;

function postAtWs(server: WsServer, doorman: Doorman): void {
  const earlier = server.options.verifyClient;
  // There is no socket yet, so the request stands in for it.
  server.options.verifyClient = (info, done) => {
    rememberHandshake(info.req, info.req);
    doorman
      .check(info.req)
      .then(async (farewell) => {
        if (farewell) {
          const challenge = farewell.statusCode === 401 && {
            'WWW-Authenticate': challengeFor(farewell),
          };
          done(false, farewell.statusCode, JSON.stringify(farewell), {
            'Content-Type': 'application/json',
            ...challenge,
          });
        } else if (earlier?.length === 2) {
          earlier(info, done);
        } else {
          done(!earlier || Boolean(await earlier(info, done)));
        }
      })
      .catch(() => done(false, 500));
  };
  server.prependListener('connection', (socket, request) => {
    rememberHandshake(socket, request);
    const stop = doorman.watch(socket, request, ({ statusCode, reason }) =>
      socket.close(statusCode >= 500 ? CLOSE_TRY_AGAIN : CLOSE_REFUSED, reason),
    );
    socket.once('close', stop);
  });
}
