import { oneOf, unexpectedAnswer } from '../shared/answers.js';
import type { ServerClock } from '../shared/server-clock.js';
import { stopIfOver, type Attempt } from '../shared/timeout.js';
import { toRecord, toRow, type RowRecord } from './layout.js';
import type { RowCall, RowsRead, TokenRows } from './token-rows.js';

const LARGEST_DELETE = 10_000;

export interface Table {
  readonly name: string;
  readonly rows: TokenRows;
  readonly clock: ServerClock;
}

export interface Records {
  readonly records: RowRecord[];
  readonly now: number;
}

/** One call's use of a table. It checks each answer, and sends nothing once the call is over. */
export class RowAccess {
  readonly #table: Table;
  readonly #call: RowCall;

  constructor(table: Table, attempt: Attempt) {
    this.#table = table;
    this.#call = new Call(table.clock, attempt);
  }

  read(keys: readonly string[]): Promise<Records> {
    return this.#records(() => this.#rows.read(keys, this.#call));
  }

  readOwner(owner: string): Promise<Records> {
    return this.#records(() => this.#rows.readOwner(owner, this.#call));
  }

  async insert(record: RowRecord, owner: string): Promise<boolean> {
    return this.#isDone(await this.#rows.insert({ ...toRow(record), owner }, this.#call));
  }

  async replace(record: RowRecord): Promise<boolean> {
    return this.#isDone(await this.#rows.replace(toRow(record), this.#call));
  }

  async delete(keys: readonly string[]): Promise<number> {
    let count = 0;
    for (let at = 0; at < keys.length; at += LARGEST_DELETE) {
      const deleted = await this.#rows.delete(keys.slice(at, at + LARGEST_DELETE), this.#call);
      if (!Number.isInteger(deleted)) throw unexpectedAnswer(this.#table.name);
      count += deleted;
    }
    return count;
  }

  async sweep(now: number): Promise<void> {
    await this.#rows.sweep?.(now, this.#call);
  }

  get #rows(): TokenRows {
    stopIfOver(this.#call);
    return this.#table.rows;
  }

  #isDone(answer: unknown): boolean {
    return oneOf(this.#table.name, answer, [true, false]);
  }

  async #records(read: () => Promise<RowsRead>): Promise<Records> {
    const { rows, now } = await this.#table.clock.timed(read);
    const records = rows.map(toRecord);
    if (records.includes(undefined)) throw unexpectedAnswer(this.#table.name);
    return { records: records as RowRecord[], now: Math.floor(now) };
  }
}

class Call implements RowCall {
  constructor(
    private readonly clock: ServerClock,
    private readonly attempt: Attempt,
  ) {}

  get isOver(): boolean {
    return this.attempt.isOver;
  }

  get deadline(): number {
    return this.clock.deadlineOf(this.attempt);
  }

  get obstacle(): string | undefined {
    return this.attempt.obstacle;
  }

  set obstacle(obstacle: string | undefined) {
    this.attempt.obstacle = obstacle;
  }
}
