/** The token in `Bearer TOKEN`. The scheme has no case (RFC 9110 section 11.1). */
export function bearerOf(authorization: unknown): string | undefined {
  if (typeof authorization !== 'string') return undefined;
  const scheme = authorization.slice(0, 7);
  return scheme === 'Bearer ' || scheme.toLowerCase() === 'bearer '
    ? authorization.slice(7)
    : undefined;
}

/** A 401's `WWW-Authenticate`. RFC 6750 section 3: a parameter always, an error only for a token. */
export function challengeFor({ reason, message }: { reason?: string; message: string }): string {
  const error =
    reason === 'missing' ? '' : `, error="invalid_token", error_description="${message}"`;
  return `Bearer realm="api"${error}`;
}
