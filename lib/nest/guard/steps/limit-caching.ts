import { forbidSharedCaching } from '../../http/caching.js';
import type { Attempt } from '../attempt.js';

export function limitCaching({ call, found }: Attempt): undefined {
  const response = found.inAddress && call.transport.response?.(call.context);
  if (response) forbidSharedCaching(response);
}
