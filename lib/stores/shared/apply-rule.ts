import type { Rule, TokenRecord } from '../../core/stores/rules.js';
import { stopIfOver, type Attempt } from './timeout.js';

/** A record as it was read. */
export interface Found extends TokenRecord {
  /** Later than `endsAt` if the store has kept a rule's `spare`. */
  readonly keptUntil: number;
}

/** All that a store must do for one record, to carry out any rule. */
export interface RecordAccess<Read extends Found> {
  read(): Promise<{ readonly record: Read | undefined; readonly now: number }>;
  /** False if the record is no longer as it was read, or the call came too late. */
  replace(old: Read, next: Found): Promise<boolean>;
  /** False if there was none. */
  delete(): Promise<boolean>;
}

/** Reads, decides, and writes if nothing has changed meanwhile. Otherwise it starts again. */
export async function applyRule<Answer, Read extends Found>(
  access: RecordAccess<Read>,
  rule: Rule<Answer>,
  attempt: Attempt,
): Promise<Answer> {
  for (let hasRaced = false; ; hasRaced = true) {
    const { record: read, now } = await access.read();
    const record = read && now < read.keptUntil ? read : undefined;
    const { answer, change, spare = 0 } = rule(record, now, hasRaced);
    if (!record || !change) return answer;
    stopIfOver(attempt);

    // Whatever has become of it since, or a thief who keeps refreshing would never be caught.
    if (change === 'delete') {
      return (await access.delete()) ? answer : rule(undefined, now, true).answer;
    }

    const { endsAt = record.endsAt, ...others } = change;
    if (endsAt <= record.keptUntil && Object.keys(others).length === 0) return answer;
    const keptUntil = Math.max(record.keptUntil, endsAt + spare);
    if (await access.replace(record, { ...record, ...change, keptUntil })) return answer;
    stopIfOver(attempt);
  }
}
