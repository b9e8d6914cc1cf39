import { MortalStoreError } from '../../core/errors.js';
import { withTimeout, type Attempt } from './timeout.js';

/** What a server says of a write: `late` if it came after its deadline and did nothing. */
export interface Reply {
  readonly answer: string;
  /** The server's time. */
  readonly now: number;
}

const MOST_SENDINGS = 3;

/**
 * A write that has timed out may still sit in a client's queue, and would spend a link or end a
 * newer login once the server is back. So each carries its deadline, by the server's own clock.
 */
export class Deadlines {
  /** The server's time less `performance.now()`. Until a reply tells, the clocks are taken to agree. */
  #offset = performance.timeOrigin;

  constructor(
    private readonly server: string,
    private readonly timeout: number,
  ) {}

  write(send: (deadline: number, attempt: Attempt) => Promise<Reply>): Promise<string> {
    const end = performance.now() + this.timeout;
    return withTimeout(this.server, this.timeout, async (attempt) => {
      // If the server says "late" while there is still time, its clock is ahead of what we thought.
      for (let count = 0; count < MOST_SENDINGS && !attempt.isOver; count++) {
        const { answer, now } = await send(Math.floor(end + this.#offset), attempt);
        if (!(now > 0)) throw unexpectedAnswer(this.server);
        this.#offset = now - performance.now();
        if (answer !== 'late') return answer;
      }
      throw new MortalStoreError(`${this.server} got the call too late`);
    });
  }
}

export function unexpectedAnswer(server: string): MortalStoreError {
  return new MortalStoreError(`${server} gave an answer of an unexpected shape`);
}

export function oneOf<Choice extends string>(
  server: string,
  answer: unknown,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(answer as Choice)) return answer as Choice;
  throw unexpectedAnswer(server);
}
