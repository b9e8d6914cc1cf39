import type { ArgumentsHost } from '@nestjs/common';
import { toPayload } from './refusal.js';
import { peerException } from './optional-peers.js';
import { member, visitOn, type Transport } from './transport.js';

interface GrpcMetadata {
  getMap(): Record<string, unknown>;
  set(key: string, value: string): void;
}

const GRPC_CODES = { 401: 16, 403: 7, 503: 14 } as const;

// By its methods, which no payload can have.
function isMetadata(value: unknown): value is GrpcMetadata {
  return typeof (value as GrpcMetadata | null | undefined)?.getMap === 'function';
}

function grpcMetadataOf(context: ArgumentsHost): GrpcMetadata | undefined {
  // A @GrpcStreamCall handler gets the call itself as its first argument.
  const [first, second] = context.getArgs<[{ metadata?: unknown } | null | undefined, unknown]>();
  return [second, first?.metadata].find(isMetadata);
}

/** The object that is made anew for each message: gRPC's metadata, or the broker's context. */
function envelopeOf(context: ArgumentsHost): object {
  return grpcMetadataOf(context) ?? context.getArgByIndex(1) ?? context.getArgByIndex(0);
}

/** Microservices: the token is in gRPC's `authorization` metadata, or else the payload's `token`. */
export const rpcTransport: Transport = {
  incoming: (context) => ({
    headers: grpcMetadataOf(context)?.getMap(),
    body: context.getArgByIndex(0),
  }),

  offered: (context) =>
    grpcMetadataOf(context) ? undefined : member(context.getArgByIndex(0), 'token'),

  holder: envelopeOf,

  // By handler too, since one event may go to several.
  visit: (context) => visitOn(envelopeOf(context), context.getHandler()),

  refuse(refusal, context) {
    const received = grpcMetadataOf(context);
    if (!received) return peerException('RpcException', toPayload(refusal));

    // gRPC sends only a code, a text and metadata.
    const metadata = new (received.constructor as new () => GrpcMetadata)();
    metadata.set('reason', refusal.reason);
    const message = `${refusal.message} (${refusal.reason})`;
    return peerException('RpcException', {
      ...toPayload(refusal),
      code: GRPC_CODES[refusal.statusCode],
      message,
      metadata,
    });
  },
};
