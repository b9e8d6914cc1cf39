import type { IncomingMessage } from 'node:http';
import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import { toPayload } from './refusal.js';
import { handshakeOf } from './handshake.js';
import { peerException } from './optional-peers.js';
import {
  member,
  remembered,
  Visit,
  WEBSOCKET,
  type Incoming,
  type Transport,
} from './transport.js';

interface Client {
  /** socket.io's. A client of ws has none. */
  readonly handshake?: Incoming & { readonly auth?: unknown };
}

const handshakes = new WeakMap<object, Incoming>();

/** ws drops the upgrade request once a socket is open, so it is kept here. */
export function rememberHandshake(client: object, request: IncomingMessage): void {
  handshakes.set(client, handshakeOf(request));
}

const clientOf = (context: ArgumentsHost): Client => context.getArgByIndex(0);

type VisitsByData = Map<unknown, WeakRef<Visit>>;

const visitsByClient = new WeakMap<object, Map<unknown, VisitsByData>>();
const heldByCall = new WeakMap<object, Visit>();
const forgetter = new FinalizationRegistry<[VisitsByData, unknown]>(([visits, data]) => {
  if (!visits.get(data)?.deref()) visits.delete(data);
});

/**
 * Nest gives a message no identity but its data, which may be a mere string. Messages with equal
 * data offer the sources the same, so they share a visit, for as long as one of them is in flight.
 */
function visitOf(context: ExecutionContext): Visit {
  const data: unknown = context.getArgByIndex(1);
  const byHandler = remembered(visitsByClient, clientOf(context), () => new Map());
  const visits: VisitsByData = remembered(byHandler, context.getHandler(), () => new Map());
  let visit = visits.get(data)?.deref();
  if (!visit) {
    visit = new Visit();
    visits.set(data, new WeakRef(visit));
    forgetter.register(visit, [visits, data]);
  }
  heldByCall.set(context.getArgs(), visit);
  return visit;
}

/** socket.io and ws. */
export const wsTransport: Transport = {
  incoming(context) {
    const client = clientOf(context);
    const { headers, query } = client.handshake ?? handshakes.get(client) ?? {};
    return { method: WEBSOCKET, headers, query, body: context.getArgByIndex(1) };
  },

  offered: (context) => member(clientOf(context).handshake?.auth, 'token'),

  holder: clientOf,

  visit: visitOf,

  refuse: (refusal) => peerException('WsException', toPayload(refusal)),
};
