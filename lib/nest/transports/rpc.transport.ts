import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import { throwError } from 'rxjs';
import type { Incoming } from '../http/handshake.js';
import { member } from '../support/member.js';
import { remembered } from '../support/remembered.js';
import { argumentsOf } from './arguments.js';
import { grpcConnectionOf, grpcException, grpcMetadataOf } from './grpc.js';
import { payloadOf, peerException } from './optional-peers.js';
import { toPayload } from './refusal.js';
import { slotByData } from './slot-by-data.js';
import type { Slot, Transport } from './transport.js';

const incomingOf = (context: ArgumentsHost): Incoming => ({
  headers: grpcMetadataOf(context)?.getMap(),
  body: context.getArgByIndex(0),
});

/** gRPC's metadata, the broker's context, or else the payload. */
function envelopeOf(context: ArgumentsHost): object | undefined {
  const [payload, brokerContext] = argumentsOf(context);
  return [grpcMetadataOf(context), brokerContext, payload].find(
    (each): each is object => typeof each === 'object' && each !== null,
  );
}

const firstCalls = new WeakMap<object, Map<unknown, Slot & { readonly args: unknown[] }>>();

// By handler too, since one event may go to several.
function slotOf(context: ExecutionContext): Slot {
  const args = argumentsOf(context);
  const envelope = envelopeOf(context) ?? rpcTransport;
  const byHandler = remembered(firstCalls, envelope, () => new Map());
  // It keeps Nest's own list of arguments, so an interceptor may replace the payload in it.
  const first = remembered(byHandler, context.getHandler(), () => ({ args, value: undefined }));
  // Nest's transporters make an envelope for each message, but a custom one may not.
  return first.args[0] === args[0] ? first : slotByData(envelope, args[0], context);
}

/** Microservices: the token is in gRPC's `authorization` metadata, or else the payload's `token`. */
export const rpcTransport: Transport = {
  incoming: incomingOf,

  offered: (context) =>
    grpcMetadataOf(context) ? undefined : member(context.getArgByIndex(0), 'token'),

  // A gRPC-Web proxy hands on a browser's headers as metadata.
  sent: incomingOf,

  holder: envelopeOf,

  slot: slotOf,

  refuse(refusal, context) {
    const metadata = grpcMetadataOf(context);
    if (metadata) return grpcException(refusal, metadata);
    return peerException('RpcException', toPayload(refusal));
  },

  answer: (exception) => throwError(() => payloadOf(exception)),

  connection: grpcConnectionOf,
};
