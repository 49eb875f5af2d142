import { interleaved, median, printTable, whole } from './support/figures.js';
import { BASE, measureDelay, measureSaturation } from './support/load.js';
import type { Relay } from './support/relays.js';

const TIMEOUT_MS = 20;

export async function benchDelay(repeats: number): Promise<void> {
  const probes = { rate: 10_000, warm: 30_000, count: 30_000, step: 1, background: 0 };
  const results = await interleaved<Relay, Awaited<ReturnType<typeof measureDelay>>>(
    repeats,
    ['batch', 'portable', 'plain', 'floor'],
    (relay) => measureDelay(relay, BASE, probes),
  );
  const p99Us = (relay: Relay): number => median(results.get(relay)!.map((run) => run.p99Us));
  const rows = [...results].map(([relay, runs]) => [
    relay,
    median(runs.map((run) => run.p50Us)).toFixed(1),
    p99Us(relay).toFixed(1),
    (p99Us(relay) / p99Us('plain')).toFixed(2),
    `${whole(median(runs.map((run) => run.cpuShare)) * 100)}%`,
  ]);
  printTable(
    'From producer to consumer, in turn, 10,000 a second, to TCP',
    ['relay', 'p50 µs', 'p99 µs', 'p99 ÷ plain', 'CPU'],
    rows,
  );
}

export async function benchTimer(repeats: number): Promise<void> {
  const cases: { relay: Relay; background: number }[] = [];
  for (const relay of ['batch', 'portable'] as const) {
    const { cpuNs } = await measureSaturation(relay, BASE, 300_000, 300_000);
    cases.push({ relay, background: 0 }, { relay, background: Math.round(1e9 / cpuNs / 2) });
  }
  const workload = { ...BASE, flags: ['--timeout', `${TIMEOUT_MS}ms`] };
  const results = await interleaved(repeats, cases, ({ relay, background }) =>
    measureDelay(relay, workload, { rate: 200, warm: 300, count: 1000, step: 2, background }),
  );
  const rows = [...results].map(([{ relay, background }, runs]) => [
    relay,
    background === 0 ? 'idle' : 'half of saturation',
    whole(median(runs.map((run) => run.perSecond))),
    (median(runs.map((run) => run.p50Us)) / 1000 - TIMEOUT_MS).toFixed(2),
    (median(runs.map((run) => run.p99Us)) / 1000 - TIMEOUT_MS).toFixed(2),
  ]);
  printTable(
    'How late a timeout fires, as the consumer sees it',
    ['path', 'load', 'datagrams/s', 'p50 ms', 'p99 ms'],
    rows,
  );
}
