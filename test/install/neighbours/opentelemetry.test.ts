import { test } from 'node:test';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { NestInstrumentation } from '@opentelemetry/instrumentation-nestjs-core';

// With no provider, so nothing is exported. It patches Nest up to version 11.
registerInstrumentations({ instrumentations: [new NestInstrumentation()] });

test('decorators hold below a wrapper', { skip: process.env.NEST_MAJOR !== '11' }, async (t) =>
  (await import('./instrumented.js')).checkWrappedHandlers(t),
);
