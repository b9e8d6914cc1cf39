/** The token in `Bearer TOKEN`. The scheme has no case (RFC 9110 section 11.1). */
export function bearerOf(authorization: unknown): string | undefined {
  if (typeof authorization !== 'string') return undefined;
  const scheme = authorization.slice(0, 7);
  return scheme === 'Bearer ' || scheme.toLowerCase() === 'bearer '
    ? authorization.slice(7)
    : undefined;
}
