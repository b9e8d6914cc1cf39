import type { ExecutionContext } from '@nestjs/common';
import { parseCookie } from 'cookie';
import { OptionChecks } from '../../core/support/option-checks.js';
import { isMissing } from '../../core/tokens/verify.js';
import { transportOf } from '../transports/index.js';
import { bearerOf, member } from '../transports/transport.js';

/**
 * Finds a token's text. It gives `undefined` if there is none, and may give any other value:
 * what is not a good token is refused. Sources are plain functions, so yours can call these.
 */
export type TokenSource = (context: ExecutionContext) => unknown;

/** @internal Where a built-in source looks, for the boot checks and OpenAPI. */
export interface Place {
  readonly kind: 'bearer' | 'header' | 'query' | 'param' | 'body' | 'cookie';
  readonly name: string;
}

const places = new WeakMap<TokenSource, Place>();

/** @internal */
export function placeOf(source: TokenSource): Place | undefined {
  return places.get(source);
}

function placed(kind: Place['kind'], name: string, source: TokenSource): TokenSource {
  if (typeof name !== 'string' || name === '') {
    throw new OptionChecks(`The ${kind} source`).error('name', "must be a string, such as 'token'");
  }
  places.set(source, { kind, name });
  return source;
}

/**
 * `Authorization: Bearer TOKEN`, as a header or as gRPC metadata. Where clients cannot set one, it
 * is `token` in socket.io's `auth`, in graphql-ws's `connectionParams` or in a message's payload.
 */
export function fromBearer(): TokenSource {
  return placed('bearer', 'authorization', (context) => {
    const transport = transportOf(context);
    const offered = transport.offered?.(context);
    if (!isMissing(offered)) return bearerOf(offered) ?? offered;
    return bearerOf(transport.incoming(context).headers?.['authorization']);
  });
}

/** The whole value of a header, or of a key in gRPC's metadata. */
export function fromHeader(name: string): TokenSource {
  return placed('header', name, (context) =>
    member(transportOf(context).incoming(context).headers, name.toLowerCase()),
  );
}

/** A query parameter. Addresses end up in logs and histories, so keep such tokens short-lived. */
export function fromQuery(name = 'token'): TokenSource {
  return placed('query', name, (context) =>
    member(transportOf(context).incoming(context).query, name),
  );
}

/** A path parameter. On Fastify, raise `maxParamLength`, since a token is longer than its default. */
export function fromParam(name = 'token'): TokenSource {
  return placed('param', name, (context) =>
    member(transportOf(context).incoming(context).params, name),
  );
}

/** A property of the request's body, or of a message's payload. */
export function fromBody(name = 'token'): TokenSource {
  return placed('body', name, (context) =>
    member(transportOf(context).incoming(context).body, name),
  );
}

/** A cookie; no middleware is needed. It brings the cross-origin check, even inside your own source. */
export function fromCookie(name: string): TokenSource {
  return placed('cookie', name, (context) => {
    const transport = transportOf(context);
    const header = transport.incoming(context).headers?.['cookie'];
    const value = typeof header === 'string' ? parseCookie(header)[name] : undefined;
    if (value) transport.visit(context).cookieFound = true;
    // RFC 6265 section 4.1.1 lets a value stand in quotes.
    return value?.replace(/^"(.*)"$/, '$1');
  });
}
