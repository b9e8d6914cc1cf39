// Methods of others' objects that are replaced, for want of a hook.
import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';

/** Calls back just before the headers are sent, when all of them can be read and changed. */
export function beforeHeaders(response: ServerResponse, listener: (status: number) => void): void {
  const writeHead = response.writeHead as (...args: unknown[]) => ServerResponse;

  response.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
    const headers = pairsOf(rest.find((argument) => typeof argument === 'object' && argument));
    for (const [name] of headers) response.removeHeader(name);
    for (const [name, value] of headers) {
      const first = response.getHeader(name);
      response.setHeader(name, first === undefined ? value : [first, value].flat().map(String));
    }
    listener(status);
    const phrase = rest.filter((argument) => typeof argument === 'string');
    return writeHead.call(response, status, ...phrase);
  };
}

type Pair = [name: string, value: OutgoingHttpHeader];

/** `writeHead` takes an object, a list of pairs, or a flat list of names and values. */
function pairsOf(headers: unknown): Pair[] {
  if (!Array.isArray(headers)) return Object.entries(headers ?? {});
  if (Array.isArray(headers[0])) return headers as Pair[];
  return headers.flatMap((name, index) => (index % 2 ? [] : [[name, headers[index + 1]] as Pair]));
}

/** grpc-js hands each of a client's messages to its call through `push`. */
export function dropFurtherMessages(call: Readable): void {
  if (call.readable) call.push = (): boolean => false;
}
