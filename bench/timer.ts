import { interleaved, median, printTable, whole } from './support/figures.js';
import { BASE, measureDelay, measureSaturation } from './support/load.js';
import type { Relay } from './support/relays.js';

const TIMEOUT_MS = 20;
const SCRAPE_EVERY_MS = 5000;

export async function benchTimer(repeats: number): Promise<void> {
  const cases: { relay: Relay; background: number }[] = [];
  for (const relay of ['batch', 'portable'] as const) {
    const { cpuNs } = await measureSaturation(relay, BASE, 300_000, 300_000);
    cases.push({ relay, background: 0 }, { relay, background: Math.round(1e9 / cpuNs / 2) });
  }
  const workload = { ...BASE, scrapeEveryMs: SCRAPE_EVERY_MS, flags: ['--timeout', `${TIMEOUT_MS}ms`] };
  const results = await interleaved(repeats, cases, ({ relay, background }) =>
    measureDelay(relay, workload, {
      rate: 200,
      warmRate: 2000,
      ramp: 30_000,
      settle: 200,
      count: 2000,
      step: 2,
      background,
    }),
  );
  if ([...results.values()].flat().some((run) => run.lost + run.lostWarming > 0)) throw new Error('probes were lost');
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
