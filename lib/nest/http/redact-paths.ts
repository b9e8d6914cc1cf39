/**
 * Paths for pino's `redact`, which keep the tokens in request and response headers out of its log.
 *
 * @example
 * LoggerModule.forRoot({ pinoHttp: { redact: MORTAL_REDACT_PATHS } })
 */
export const MORTAL_REDACT_PATHS: string[] = [
  'req.headers.authorization',
  'req.headers.cookie',
  'req.headers["x-api-key"]',
  'res.headers["set-cookie"]',
  'res.headers["mortal-token"]',
];
