import { discourageSharedCaching, forbidSharedCaching } from '../../http/caching.js';
import type { Attempt } from '../attempt.js';

/** Of all the places for a token, shared caches know only `Authorization` (RFC 9111 section 3.5). */
export function limitCaching({ call, found }: Attempt): undefined {
  const response = !found.inBearer && call.transport.response?.(call.context);
  if (!response) return;
  if (found.inAddress) forbidSharedCaching(response);
  else discourageSharedCaching(response);
}
