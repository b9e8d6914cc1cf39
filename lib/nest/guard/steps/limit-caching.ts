import { discourageSharedCaching, forbidSharedCaching } from '../../http/caching.js';
import type { Attempt } from '../attempt.js';

/** Of all the places for a token, shared caches know only `Authorization` (RFC 9111 section 3.5). */
export function limitCaching({ call, found }: Attempt): undefined {
  // Behind middleware, it is a file server that says `public`, and it knows nothing of the token.
  const isFinal = found.inAddress || call.rules.isMiddleware;
  const response = (isFinal || !found.inBearer) && call.transport.response?.(call.context);
  if (!response) return;
  if (isFinal) forbidSharedCaching(response);
  else discourageSharedCaching(response);
}
