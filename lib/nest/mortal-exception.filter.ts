import {
  Catch,
  Inject,
  type ArgumentsHost,
  type ExceptionFilter,
  type ExecutionContext,
} from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import { MortalStoreError, MortalTokenError } from '../core/errors.js';
import { Gatekeeper } from './guard/app-guard.js';
import { badToken, reportStoreFailure } from './transports/refusal.js';
import { emitException } from './sockets/ws.server.js';
import { findTransport } from './transports/index.js';
import { payloadOf } from './transports/optional-peers.js';

/**
 * Answers a `MortalTokenError` or `MortalStoreError` that a handler left uncaught as the guard
 * would. It is bound globally. Nest runs no global filter for gateways: there, use `@UseFilters`.
 */
@Catch(MortalTokenError, MortalStoreError)
export class MortalExceptionFilter implements ExceptionFilter {
  /** @internal */
  @Inject(Gatekeeper) private readonly gatekeeper!: Gatekeeper;
  /** @internal */
  @Inject(HttpAdapterHost) private readonly adapterHost!: HttpAdapterHost;

  /** Nest calls this. A filter of your own that catches everything can hand these errors on to it. */
  catch(error: MortalTokenError | MortalStoreError, host: ArgumentsHost): unknown {
    const transport = findTransport(host);
    if (!transport) throw error;
    const refusal =
      error instanceof MortalTokenError ? badToken(error.reason) : reportStoreFailure(error);
    const made = this.gatekeeper.exceptionFor(refusal, host as ExecutionContext);
    // An `exceptionFactory` may hand back the error that it was given.
    const exception = made instanceof MortalTokenError ? transport.refuse(refusal, host) : made;

    switch (host.getType()) {
      case 'http':
        return new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(exception, host);
      case 'ws':
        return emitException(host.getArgByIndex(0), payloadOf(exception));
      case 'rpc':
        return throwError(() => payloadOf(exception));
      default:
        throw exception;
    }
  }
}
