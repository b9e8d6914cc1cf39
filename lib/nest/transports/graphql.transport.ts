import type { IncomingMessage } from 'node:http';
import type { ArgumentsHost } from '@nestjs/common';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import type { Recovery } from '../../core/tokens/verify.js';
import type { ResponseLike } from '../http/response.js';
import { toHttpException } from './refusal.js';
import { handshakeOf } from './handshake.js';
import {
  bearerOf,
  member,
  remembered,
  visitOn,
  type Incoming,
  type Transport,
} from './transport.js';

interface Request extends Incoming {
  readonly raw?: IncomingMessage;
  readonly res?: ResponseLike;
}

/** The context of graphql-ws, which Apollo's driver passes on as `req`. */
interface SocketContext {
  readonly connectionParams?: unknown;
  readonly extra?: { readonly request?: Request };
}

interface GraphqlContext extends SocketContext {
  readonly req?: Request & SocketContext;
  readonly res?: ResponseLike;
  // The rest are Mercurius's.
  readonly request?: Request;
  readonly reply?: ResponseLike & { readonly request?: Request };
  readonly _connectionInit?: unknown;
}

// Counted from the end, since a reference resolver has no `args`.
const contextOf = (host: ArgumentsHost): GraphqlContext =>
  (host.getArgs().at(-2) as GraphqlContext | undefined) ?? {};
const infoOf = (
  host: ArgumentsHost,
): { operation?: { operation?: string }; variableValues?: object } =>
  host.getArgs().at(-1) as object;

function requestOf(host: ArgumentsHost): Request | undefined {
  const { req, extra, request, reply } = contextOf(host);
  return req?.extra?.request ?? extra?.request ?? req ?? request ?? reply?.request;
}

function isOverSocket(host: ArgumentsHost): boolean {
  return requestOf(host)?.headers?.['upgrade'] !== undefined && requestOf(host)?.method === 'GET';
}

const verdictsByRequest = new WeakMap<object, Map<string, MaybePromise<Recovery>>>();

const CODES = { 401: 'UNAUTHENTICATED', 403: 'FORBIDDEN', 503: 'SERVICE_UNAVAILABLE' } as const;

/** Apollo and Mercurius, over HTTP and graphql-ws. */
export const graphqlTransport: Transport = {
  incoming(host) {
    const request = requestOf(host);
    if (!request) return {};
    return isOverSocket(host) ? handshakeOf(request.raw ?? (request as IncomingMessage)) : request;
  },

  offered(host) {
    const { req, connectionParams, _connectionInit: mercuriusParams } = contextOf(host);
    const params = req?.connectionParams ?? connectionParams ?? mercuriusParams;
    const headers = member(params, 'headers') ?? params;
    return (
      member(params, 'token') ??
      bearerOf(member(headers, 'authorization') ?? member(headers, 'Authorization'))
    );
  },

  holder: (host) => contextOf(host).req ?? requestOf(host),

  response(host) {
    const { req, res, reply } = contextOf(host);
    return isOverSocket(host) ? undefined : (res ?? reply ?? req?.res);
  },

  // Each call of a resolver has its own `info`, so no resolver sees another's token.
  visit: (host) => visitOn(infoOf(host)),

  verdicts(host) {
    const { operation, variableValues } = infoOf(host);
    // A socket, its context and a subscription all outlast tokens. The variables are made anew
    // for each operation.
    if (operation?.operation === 'subscription') return undefined;
    const request = isOverSocket(host) ? variableValues : requestOf(host);
    return request && remembered(verdictsByRequest, request, () => new Map());
  },

  // graphql-js copies `extensions` from any error, so nothing of it need be imported.
  refuse: (refusal) =>
    Object.assign(toHttpException(refusal), {
      extensions: { code: CODES[refusal.statusCode], reason: refusal.reason },
    }),
};
