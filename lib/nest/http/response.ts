import type { ServerResponse } from 'node:http';

/** A response of Express or Node, or a reply of Fastify. */
export interface ResponseLike {
  getHeader(name: string): unknown;
  removeHeader(name: string): unknown;
}

type HeaderSetter = (name: string, value: string | string[]) => unknown;

/** @internal */
export function setHeader(response: ResponseLike, name: string, value: string | string[]): void {
  const { raw, header } = response as { raw?: ServerResponse; header?: HeaderSetter };
  const node = raw ?? (response as ServerResponse);
  if (node.headersSent) return;
  if (raw && header) {
    // Fastify's `header` would add to a Set-Cookie that is there.
    response.removeHeader(name);
    header.call(response, name, value);
  } else {
    node.setHeader(name, value);
  }
}

/** @internal Keeps a response that carries a token out of caches, whatever its handler sets later. */
export function forbidCaching(response: ResponseLike): void {
  const node = (response as { raw?: ServerResponse }).raw ?? (response as ServerResponse);
  const writeHead = node.writeHead.bind(node) as (...args: unknown[]) => ServerResponse;

  node.writeHead = (...args: unknown[]): ServerResponse => {
    node.setHeader('Cache-Control', 'no-store');
    return writeHead(...args.map(withoutCacheControl));
  };
  setHeader(response, 'Cache-Control', 'no-store');
}

function withoutCacheControl(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null || Array.isArray(headers)) return headers;
  return Object.fromEntries(
    Object.entries(headers).filter(([name]) => name.toLowerCase() !== 'cache-control'),
  );
}
