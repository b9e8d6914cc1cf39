import {
  ForbiddenException,
  ServiceUnavailableException,
  UnauthorizedException,
  type HttpException,
} from '@nestjs/common';
import { REFUSAL_MESSAGES, type MortalStoreError, type RefusalReason } from '../../core/errors.js';
import { logger } from '../support/logger.js';

/** Why the guard says no, in terms that each transport turns into its own exception. */
export interface Refusal {
  readonly statusCode: 401 | 403 | 503;
  readonly error: string;
  readonly message: string;
  readonly reason: RefusalReason | 'cross-origin' | 'store-unavailable';
}

export function badToken(reason: RefusalReason): Refusal {
  return { statusCode: 401, error: 'Unauthorized', message: REFUSAL_MESSAGES[reason], reason };
}

export const CROSS_ORIGIN: Refusal = {
  statusCode: 403,
  error: 'Forbidden',
  message: 'A token in a cookie is not accepted from another origin',
  reason: 'cross-origin',
};

const STORE_UNAVAILABLE: Refusal = {
  statusCode: 503,
  error: 'Service Unavailable',
  message: 'The token could not be checked. Try again shortly',
  reason: 'store-unavailable',
};

/** Nest does not log a 503, and the client is not told the cause. */
export function reportStoreFailure(error: MortalStoreError): Refusal {
  logger.error(
    error.cause instanceof Error ? `${error.message}: ${error.cause.message}` : error.message,
  );
  return STORE_UNAVAILABLE;
}

const HTTP_EXCEPTIONS = {
  401: UnauthorizedException,
  403: ForbiddenException,
  503: ServiceUnavailableException,
};

export function toHttpException(refusal: Refusal): HttpException {
  return new HTTP_EXCEPTIONS[refusal.statusCode]({ ...refusal });
}

/** A 401's `WWW-Authenticate`. RFC 6750 section 3: a parameter always, an error only for a token. */
export function challengeFor({ reason, message }: { reason?: string; message: string }): string {
  const error =
    reason === 'missing' ? '' : `, error="invalid_token", error_description="${message}"`;
  return `Bearer realm="api"${error}`;
}

/** The refusal in the shape that Nest gives errors over sockets and between services. */
export function toPayload(refusal: Refusal): Refusal & { status: 'error' } {
  return { status: 'error', ...refusal };
}
