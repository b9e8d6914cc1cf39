import type { ArgumentsHost } from '@nestjs/common';
import { setHeader, type ResponseLike } from '../http/response.js';
import { challengeFor, toHttpException } from './refusal.js';
import { Visit, type Incoming, type Transport } from './transport.js';

// A property, since a WeakMap entry for each request costs a third as much as verifying.
const VISIT = Symbol('mortal-token visit');

const requestOf = (context: ArgumentsHost): Incoming & { [VISIT]?: Visit } =>
  context.getArgByIndex(0);
const responseOf = (context: ArgumentsHost): ResponseLike => context.getArgByIndex(1);

/** Express and Fastify. */
export const httpTransport: Transport = {
  incoming: requestOf,
  holder: requestOf,
  response: responseOf,
  visit: (context) => (requestOf(context)[VISIT] ??= new Visit()),

  refuse(refusal, context) {
    if (refusal.statusCode === 401) {
      setHeader(responseOf(context), 'WWW-Authenticate', challengeFor(refusal));
    }
    return toHttpException(refusal);
  },
};
