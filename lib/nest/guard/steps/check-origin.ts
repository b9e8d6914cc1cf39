import { isCrossOrigin } from '../../http/cross-origin.js';
import { reportUnknownOrigin } from '../../transports/refusal.js';
import type { Attempt, StepResult } from '../attempt.js';

/** A browser adds its cookies to requests that other sites start. */
export function checkOrigin({ call, found }: Attempt): StepResult {
  if (!found.inCookie) return undefined;
  const sent = call.transport.sent(call.context);
  if (sent && !isCrossOrigin(sent, call.app.isTrusted)) return undefined;
  if (!sent) reportUnknownOrigin(call.app);
  return { valid: false, reason: 'cross-origin' };
}
