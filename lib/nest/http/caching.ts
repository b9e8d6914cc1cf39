import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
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

type Limit = (given: string) => string;

// So that a response is hooked once, however many resolvers ask.
const limits = new WeakMap<ServerResponse, Limit>();

/** Has the last word on Cache-Control, just before the headers are sent. */
function limitCaching(response: ResponseLike, limit: Limit): void {
  const node = nodeResponseOf(response);
  const earlier = limits.get(node);
  if (earlier !== noStore) limits.set(node, limit);
  if (earlier) return;
  const writeHead = node.writeHead as (...args: unknown[]) => ServerResponse;

  node.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
    const headers = pairsOf(rest.find((argument) => typeof argument === 'object' && argument));
    for (const [name] of headers) node.removeHeader(name);
    for (const [name, value] of headers) {
      const first = node.getHeader(name);
      node.setHeader(name, first === undefined ? value : [first, value].flat().map(String));
    }

    for (const name of node.getHeaderNames()) if (CDN_HEADER.test(name)) node.removeHeader(name);
    const given = String(node.getHeader('cache-control') ?? '');
    node.setHeader('Cache-Control', (limits.get(node) ?? limit)(given));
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
