import type { ArgumentsHost } from '@nestjs/common';
import { throwError } from 'rxjs';
import type { Incoming } from '../http/handshake.js';
import { member } from '../support/member.js';
import { argumentsOf, slotInArguments } from './arguments.js';
import { grpcConnectionOf, grpcException, grpcMetadataOf } from './grpc.js';
import { payloadOf, peerException } from './optional-peers.js';
import { toPayload } from './refusal.js';
import type { Transport } from './transport.js';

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

/** Microservices: the token is in gRPC's `authorization` metadata, or else the payload's `token`. */
export const rpcTransport: Transport = {
  incoming: incomingOf,

  offered: (context) =>
    grpcMetadataOf(context) ? undefined : member(context.getArgByIndex(0), 'token'),

  // A gRPC-Web proxy hands on a browser's headers as metadata.
  sent: incomingOf,

  holder: envelopeOf,

  slot: slotInArguments,

  refuse(refusal, context) {
    const metadata = grpcMetadataOf(context);
    if (metadata) return grpcException(refusal, metadata);
    return peerException('RpcException', toPayload(refusal));
  },

  answer: (exception) => throwError(() => payloadOf(exception)),

  connection: grpcConnectionOf,
};
