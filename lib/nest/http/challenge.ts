import type { ServerResponse } from 'node:http';
import { beforeHeaders } from '../internals/patches.js';
import { nodeResponseOf, setHeader, type ResponseLike } from './response.js';

const HEADER = 'WWW-Authenticate';

/** A 401's `WWW-Authenticate`. RFC 6750 section 3: a parameter always, an error only for a token. */
export function challengeFor({ reason, message }: { reason?: string; message: string }): string {
  const error =
    reason === 'missing' ? '' : `, error="invalid_token", error_description="${message}"`;
  return `Bearer realm="api"${error}`;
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
