import type { ServerResponse } from 'node:http';
import { beforeHeaders } from '../internals/patches.js';
import { nodeResponseOf, setHeader, type ResponseLike } from './response.js';

// A CDN obeys these ahead of Cache-Control (RFC 9213).
const CDN_HEADER = /^(.+-cache|surrogate)-control$/;

const noStore = (): string => 'no-store';

/** For a response that carries a token, whatever its handler sets later. */
export function forbidCaching(response: ResponseLike): void {
  limitCaching(response, noStore);
  setHeader(response, 'Cache-Control', 'no-store');
}

/** For a token in the address (RFC 6750 section 2.3): a shared cache would answer after its death. */
export function forbidSharedCaching(response: ResponseLike): void {
  limitCaching(response, (given) => {
    // A directive's value may be a quoted list, as in `private="a, b"`.
    const kept = (given.match(/(?:[^,"]|"[^"]*")+/g) ?? [])
      .map((directive) => directive.trim())
      .filter((directive) => directive && !/^(public|private|s-maxage)\b/i.test(directive));
    const isUnstored = kept.some((directive) => directive.toLowerCase() === 'no-store');
    return (isUnstored ? kept : ['private', ...kept]).join(', ');
  });
}

/** For an answer that is one user's. A Cache-Control that the handler sets is kept. */
export function discourageSharedCaching(response: ResponseLike): void {
  const node = nodeResponseOf(response);
  if (discouraged.has(node)) return;
  discouraged.add(node);
  beforeHeaders(node, () => {
    if (!node.hasHeader('cache-control')) node.setHeader('Cache-Control', 'private');
  });
}

const discouraged = new WeakSet<ServerResponse>();

type Limit = (given: string) => string;

// So that a response is hooked once, however many resolvers ask.
const limits = new WeakMap<ServerResponse, Limit>();

/** Has the last word on Cache-Control, just before the headers are sent. */
function limitCaching(response: ResponseLike, limit: Limit): void {
  const node = nodeResponseOf(response);
  const earlier = limits.get(node);
  if (earlier !== noStore) limits.set(node, limit);
  if (earlier) return;

  beforeHeaders(node, () => {
    for (const name of node.getHeaderNames()) if (CDN_HEADER.test(name)) node.removeHeader(name);
    const given = String(node.getHeader('cache-control') ?? '');
    node.setHeader('Cache-Control', (limits.get(node) ?? limit)(given));
  });
}
