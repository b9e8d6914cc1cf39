import { performance } from 'node:perf_hooks';
import { unexpectedAnswer } from './answers.js';
import type { Attempt } from './timeout.js';

/**
 * A write that has timed out may still sit in a client's queue, and would spend a link or end a
 * newer login once the server is back. So each carries its deadline, by the server's own clock.
 */
export class ServerClock {
  /** The server's time less `performance.now()`. Until a reply tells, the clocks are taken to agree. */
  #offset = performance.timeOrigin;

  constructor(private readonly server: string) {}

  deadlineOf(attempt: Attempt): number {
    return Math.floor(performance.now() + attempt.timeLeft + this.#offset);
  }

  /** Sends a call whose reply has the server's time, and learns from it. */
  async timed<Reply extends { readonly now: number }>(send: () => Promise<Reply>): Promise<Reply> {
    const sentAt = performance.now();
    const reply = await send();
    if (!(Number.isFinite(reply?.now) && reply.now > 0)) throw unexpectedAnswer(this.server);
    // A reply that was read late allows a wide range, so what is known and within it stays.
    const [least, most] = [reply.now - performance.now(), reply.now + 1 - sentAt];
    if (this.#offset < least || this.#offset > most) this.#offset = least;
    return reply;
  }
}
