import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';

export const newSecret = () => randomBytes(32).toString('base64url');

/** A login message whose JSON has exactly this many bytes. */
export function messageOf(bytes) {
  const message = { userId: 4242, role: 'member', name: '' };
  message.name = 'x'.repeat(bytes - JSON.stringify(message).length);
  assert.equal(JSON.stringify(message).length, bytes);
  return message;
}

/** Distinct texts, each a flat string as it would be off the wire. */
export async function manyTexts(make, count = 900) {
  const texts = [];
  for (let index = 0; index < count; index++) {
    texts.push(Buffer.from(String(await make(index))).toString());
  }
  assert.equal(new Set(texts).size, count);
  return texts;
}

/** The text with one character of its signature changed. */
export const forge = (text) => text.replace(/.(?=.{4}$)/, (one) => (one === 'A' ? 'B' : 'A'));

/** Entries in fast-jwt's cache. It keeps refusals too, and those must push out no good token. */
export const ROOMY_CACHE = 10_000;

export function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

export const cycle = (items) => {
  let index = 0;
  return () => items[index++ % items.length];
};

/** Samples each contestant once a round, starting from a different one each time. */
export async function interleave(contestants, sample, rounds) {
  const entries = Object.entries(contestants);
  const samples = Object.fromEntries(entries.map(([name]) => [name, []]));
  const warmUps = 2;
  for (let round = 0; round < warmUps + rounds; round++) {
    for (let turn = 0; turn < entries.length; turn++) {
      const [name, contestant] = entries[(round + turn) % entries.length];
      const value = await sample(contestant);
      if (round >= warmUps) samples[name].push(value);
    }
  }
  return samples;
}

/** Microseconds for a call, over 30 ms. Only a call that gives a promise is awaited. */
async function timeCall(call) {
  const start = performance.now();
  let count = 0;
  do {
    for (let step = 0; step < 20; step++, count++) {
      const result = call();
      if (result instanceof Promise) await result;
    }
  } while (performance.now() - start < 30);
  return ((performance.now() - start) * 1000) / count;
}

export const race = (calls, rounds = 21) => interleave(calls, timeCall, rounds);

const BURST_MS = 150;

/** Calls per second, and the server's microseconds for each. */
export async function burst({ call, inFlight = 32 }, serverCpu = () => 0) {
  const cpuBefore = await serverCpu();
  const start = performance.now();
  let count = 0;
  async function drive() {
    for (; performance.now() - start < BURST_MS; count++) await call();
  }
  await Promise.all(Array.from({ length: inFlight }, drive));
  const rate = (count * 1000) / (performance.now() - start);
  return { rate, cpu: ((await serverCpu()) - cpuBefore) / count };
}

const quantile = (values, share) =>
  values.toSorted((one, other) => one - other)[Math.round((values.length - 1) * share)];

/** The median, and half the interquartile range as a share of it. */
export function summary(values, digits = 2) {
  const median = quantile(values, 0.5);
  const spread = (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / median;
  return `${median.toFixed(digits)} ±${Math.round(spread * 100)}%`;
}

/** The median of the ratios within each round, which cancels a machine's drift. */
export const ratio = (values, base) =>
  quantile(
    values.map((value, round) => value / base[round]),
    0.5,
  );

export const percent = (values, base) => `${Math.round(ratio(values, base) * 100)}%`;
export const times = (values, base) => `${ratio(values, base).toFixed(2)}x`;

/** One field of each sample. */
export const column = (samples, field) => samples.map((sample) => sample[field]);

export function printTable(title, header, rows) {
  const lines = [header, header.map(() => '---'), ...rows].map(
    (cells) => `| ${cells.join(' | ')} |`,
  );
  console.log(`\n${title}\n\n${lines.join('\n')}`);
}
