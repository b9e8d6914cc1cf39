import type { ServerResponse } from 'node:http';

/** A response of Express or Node, or a reply of Fastify. */
export interface ResponseLike {
  getHeader(name: string): unknown;
  removeHeader(name: string): unknown;
}

type HeaderSetter = (name: string, value: string | string[]) => unknown;

/** @internal */
export function isResponse(value: unknown): value is ResponseLike {
  return typeof (value as ResponseLike | undefined)?.getHeader === 'function';
}

/** @internal */
export function nodeResponseOf(response: ResponseLike): ServerResponse {
  return (response as { raw?: ServerResponse }).raw ?? (response as ServerResponse);
}

/** @internal */
export function setHeader(response: ResponseLike, name: string, value: string | string[]): void {
  const node = nodeResponseOf(response);
  if (node.headersSent) return;
  const { header } = response as { header?: HeaderSetter };
  if (node !== response && header) {
    // Fastify's `header` would add to a Set-Cookie that is there.
    response.removeHeader(name);
    header.call(response, name, value);
  } else {
    node.setHeader(name, value);
  }
}

/** @internal Calls back at once if the response is over already. */
export function onceClosed(response: ResponseLike, listener: () => void): void {
  const node = nodeResponseOf(response);
  const { stream } = node as { stream?: { destroyed: boolean } };
  if (node.destroyed || stream?.destroyed) listener();
  else node.once('close', listener);
}
