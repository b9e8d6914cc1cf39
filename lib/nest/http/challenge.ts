import type { ServerResponse } from 'node:http';
import { beforeHeaders } from '../internals/patches.js';
import { nodeResponseOf, setHeader, type ResponseLike } from './response.js';

const HEADER = 'WWW-Authenticate';

/** A 401's `WWW-Authenticate`. RFC 6750 section 3: a parameter always, an error only for a token. */
export function challengeFor(
  { reason, detail, message }: { reason?: string; detail?: string; message: string },
  maxAge?: number,
): string {
  const realm = 'Bearer realm="api"';
  if (reason === 'missing') return realm;
  const described = (error: string): string =>
    `${realm}, error="${error}", error_description="${message}"`;
  if (detail !== 'login-too-old') return described('invalid_token');
  // RFC 9470 section 3.
  const age = maxAge === undefined ? '' : `, max_age="${Math.floor(maxAge / 1000)}"`;
  return described('insufficient_user_authentication') + age;
}

const challenges = new WeakMap<ServerResponse, string>();

/** It is taken back if the answer turns out no 401, as when a guard of the app's overrules ours. */
export function setChallenge(response: ResponseLike, challenge: string): void {
  setHeader(response, HEADER, challenge);
  const node = nodeResponseOf(response);
  if (!challenges.has(node)) {
    beforeHeaders(node, (status) => {
      if (status !== 401 && node.getHeader(HEADER) === challenges.get(node)) {
        node.removeHeader(HEADER);
      }
    });
  }
  challenges.set(node, challenge);
}
