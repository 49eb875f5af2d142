import { Resequencer } from '../src/order/resequencer.js';
import { VirtualClock } from '../src/route/virtual-clock.js';
import { type Random, seededRandom } from '../src/traffic/random.js';
import { printTable } from './support/figures.js';

const SEEDS = 20;
const LOSS = 0.01;
const FIXED_MS = 60;

interface Trace {
  readonly name: string;
  readonly rate: number;
  readonly seconds: number;
  delayMs(second: number, random: Random): number;
}

function storm(second: number, random: Random): number {
  return random() * (second >= 60 && second < 80 ? 60 : 3);
}

// biome-ignore format: one trace a row
const TRACES: Trace[] = [
  { name: '0-3 ms, 20 s of 0-60 ms, 0-3 ms', rate: 1000, seconds: 140, delayMs: storm },
  { name: 'the same', rate: 50, seconds: 140, delayMs: storm },
  { name: 'the same', rate: 5000, seconds: 140, delayMs: storm },
  { name: 'Pareto, shape 2, from 1 ms', rate: 1000, seconds: 140, delayMs: (_: number, random: Random): number => (1 - random()) ** -0.5 },
  { name: 'Pareto, shape 1.2, from 1 ms', rate: 1000, seconds: 140, delayMs: (_: number, random: Random): number => (1 - random()) ** (-1 / 1.2) },
  { name: 'Pareto, shape 1.5, from 5 ms', rate: 50, seconds: 600, delayMs: (_: number, random: Random): number => 5 * (1 - random()) ** (-1 / 1.5) },
  { name: 'exponential, mean 5 ms', rate: 1000, seconds: 140, delayMs: (_: number, random: Random): number => -5 * Math.log(1 - random()) },
  { name: '0-3 ms, and 0-40 ms for 1 s in every 10', rate: 1000, seconds: 140, delayMs: (second: number, random: Random): number => random() * (second % 10 >= 9 ? 40 : 3) },
];

function arrivalsOf({ rate, seconds, delayMs }: Trace, seed: number): { seq: number; atMs: number }[] {
  const random = seededRandom(seed);
  const all = Array.from({ length: rate * seconds }, (_, seq) => ({
    seq,
    atMs: (seq * 1000) / rate + delayMs(seq / rate, random),
  }));
  return all.filter(() => random() >= LOSS).sort((a, b) => a.atMs - b.atMs);
}

function run(arrivals: ReturnType<typeof arrivalsOf>, timeoutMs: number | 'auto'): { late: number; holdMs: number } {
  let delivered = 0;
  let totalHoldMs = 0;
  const stream = new Resequencer(
    { timeoutMs },
    {
      deliver(_item: unknown, _seq: unknown, heldMs: number): void {
        delivered++;
        totalHoldMs += heldMs;
      },
    },
  );
  const clock = new VirtualClock(stream);
  for (const { seq, atMs } of arrivals) {
    clock.runUntil(atMs);
    stream.push(seq, seq, atMs);
  }
  clock.runUntil(Infinity);
  return { late: 1 - delivered / arrivals.length, holdMs: totalHoldMs / delivered };
}

export function benchAutoTimeout(): void {
  const rows = TRACES.map((trace) => {
    const runs = Array.from({ length: SEEDS }, (_, seed) => {
      const arrivals = arrivalsOf(trace, seed + 1);
      return { auto: run(arrivals, 'auto'), fixed: run(arrivals, FIXED_MS) };
    });
    type Read = (each: (typeof runs)[number]) => number;
    const mean = (read: Read): number => runs.reduce((sum, each) => sum + read(each), 0) / SEEDS;
    const withWorst = (read: Read, digits: number): string =>
      `${mean(read).toFixed(digits)} (${Math.max(...runs.map(read)).toFixed(digits)})`;
    return [
      trace.name,
      trace.rate,
      withWorst(({ auto }) => auto.late * 100, 4),
      mean(({ fixed }) => fixed.late * 100).toFixed(4),
      mean(({ auto }) => auto.holdMs).toFixed(2),
      withWorst(({ auto, fixed }) => auto.holdMs / fixed.holdMs, 2),
    ];
  });
  const heading = [
    'delay',
    'a second',
    'late %, auto',
    `late %, ${FIXED_MS} ms`,
    'mean hold ms, auto',
    `hold, auto ÷ ${FIXED_MS} ms`,
  ];
  printTable(`timeout auto at 1% loss: mean of ${SEEDS} seeds (worst)`, heading, rows);
}
