import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import type { MaybePromise } from '../../core/support/maybe-promise.js';
import type { MortalToken } from '../../core/tokens/token.js';
import type { Recovery } from '../../core/tokens/verify.js';
import type { ResponseLike } from '../http/response.js';
import type { Refusal } from './refusal.js';

/** All that the guard needs to know about one kind of context. */
export interface Transport {
  /** What the sources read. */
  incoming(context: ArgumentsHost): Incoming;
  /** A token that the client handed over in the transport's own way, in place of a bearer header. */
  offered?(context: ArgumentsHost): unknown;
  /** The object that `attachAs` puts the message on. */
  holder(context: ArgumentsHost): object | undefined;
  /** The HTTP response, where there is one. */
  response?(context: ArgumentsHost): ResponseLike | undefined;
  /** What the guard remembers of this call of a handler. */
  visit(context: ExecutionContext): Visit;
  /** Verdicts to share, where one request calls many handlers. */
  verdicts?(context: ArgumentsHost): Map<string, MaybePromise<Recovery>> | undefined;
  /** The transport's own exception. */
  refuse(refusal: Refusal, context: ArgumentsHost): Error;
}

export interface Incoming {
  readonly headers?: Readonly<Record<string, unknown>> | undefined;
  readonly query?: unknown;
  readonly params?: unknown;
  readonly body?: unknown;
  /** The HTTP method; `WEBSOCKET` if the headers are those of a socket's handshake. */
  readonly method?: string | undefined;
}

export const WEBSOCKET = 'WEBSOCKET';

export class Visit {
  /** The context that was let in, if the guard has checked this call. */
  admitted: ExecutionContext | undefined = undefined;
  token: MortalToken | undefined = undefined;
  /** Set by `fromCookie`, so that it also counts when a function source calls it. */
  cookieFound = false;

  admit(context: ExecutionContext, token: MortalToken | undefined): void {
    this.admitted = context;
    this.token = token;
  }

  forget(): void {
    this.admitted = this.token = undefined;
  }
}

export function remembered<Key, Value>(
  map: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => Value,
): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

const visitsByCarrier = new WeakMap<object, Map<unknown, Visit>>();

/** The visit kept for `key` for as long as `carrier` lives. */
export function visitOn(carrier: object, key?: unknown): Visit {
  return remembered(
    remembered(visitsByCarrier, carrier, () => new Map()),
    key,
    () => new Visit(),
  );
}

/** An own property of a value from the client, which may be anything. */
export function member(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, name)
    ? (value as Record<string, unknown>)[name]
    : undefined;
}

/** The token in `Bearer TOKEN`. The scheme has no case (RFC 9110 section 11.1). */
export function bearerOf(authorization: unknown): string | undefined {
  if (typeof authorization !== 'string') return undefined;
  const scheme = authorization.slice(0, 7);
  return scheme === 'Bearer ' || scheme.toLowerCase() === 'bearer '
    ? authorization.slice(7)
    : undefined;
}
