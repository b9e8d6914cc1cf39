import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { nodeResponseOf, setHeader, type ResponseLike } from './response.js';

// A CDN obeys these ahead of Cache-Control (RFC 9213).
const CDN_HEADER = /^(.+-cache|surrogate)-control$/;

/** For a response that carries a token, whatever its handler sets later. */
export function forbidCaching(response: ResponseLike): void {
  limitCaching(response, () => 'no-store');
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

/** Has the last word on Cache-Control, just before the headers are sent. */
function limitCaching(response: ResponseLike, limit: (given: string) => string): void {
  const node = nodeResponseOf(response);
  const writeHead = node.writeHead as (...args: unknown[]) => ServerResponse;

  node.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
    const headers = pairsOf(rest.find((argument) => typeof argument === 'object' && argument));
    for (const [name] of headers) node.removeHeader(name);
    for (const [name, value] of headers) {
      const earlier = node.getHeader(name);
      node.setHeader(name, earlier === undefined ? value : [earlier, value].flat().map(String));
    }

    for (const name of node.getHeaderNames()) if (CDN_HEADER.test(name)) node.removeHeader(name);
    node.setHeader('Cache-Control', limit(String(node.getHeader('cache-control') ?? '')));
    return writeHead.call(node, status, ...rest.filter((argument) => typeof argument === 'string'));
  };
}

type Pair = [name: string, value: OutgoingHttpHeader];

/** `writeHead` takes an object, a list of pairs, or a flat list of names and values. */
function pairsOf(headers: unknown): Pair[] {
  if (!Array.isArray(headers)) return Object.entries(headers ?? {});
  if (Array.isArray(headers[0])) return headers as Pair[];
  return headers.flatMap((name, index) => (index % 2 ? [] : [[name, headers[index + 1]] as Pair]));
}
