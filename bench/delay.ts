import { interleaved, median, printTable, whole } from './support/figures.js';
import { BASE, measureDelay, measureSaturation } from './support/load.js';
import type { Relay } from './support/relays.js';

const TIMEOUT_MS = 20;
const SCRAPE_EVERY_MS = 5000;

export async function benchDelay(repeats: number): Promise<void> {
  const probes = { rate: 10_000, warmRate: 10_000, warm: 100_000, count: 100_000, step: 1, background: 0 };
  const cases: { relay: Relay; scrapeEveryMs?: number }[] = [
    { relay: 'plain' },
    { relay: 'batch', scrapeEveryMs: SCRAPE_EVERY_MS },
    { relay: 'portable', scrapeEveryMs: SCRAPE_EVERY_MS },
    { relay: 'batch', scrapeEveryMs: 1000 },
  ];
  const results = await interleaved(repeats, cases, ({ relay, ...scraping }) =>
    measureDelay(relay, { ...BASE, ...scraping }, probes),
  );
  const plainP99Us = median(results.get(cases[0]!)!.map((run) => run.p99Us));
  const rows = [...results].map(([{ relay, scrapeEveryMs }, runs]) => {
    const p99sUs = runs.map((run) => run.p99Us);
    return [
      scrapeEveryMs === undefined ? relay : `${relay}, scraped every ${scrapeEveryMs / 1000} s`,
      whole(median(runs.map((run) => run.p50Us))),
      `${whole(median(p99sUs))} (${whole(Math.min(...p99sUs))} to ${whole(Math.max(...p99sUs))})`,
      (median(p99sUs) / plainP99Us).toFixed(2),
      `${whole(median(runs.map((run) => run.cpuShare)) * 100)}%`,
    ];
  });
  printTable(
    'From producer to consumer, in turn, 10,000 a second, to TCP',
    ['relay', 'p50 µs', 'p99 µs (range)', 'p99 ÷ plain', 'CPU'],
    rows,
  );
}

export async function benchTimer(repeats: number): Promise<void> {
  const cases: { relay: Relay; background: number }[] = [];
  for (const relay of ['batch', 'portable'] as const) {
    const { cpuNs } = await measureSaturation(relay, BASE, 300_000, 300_000);
    cases.push({ relay, background: 0 }, { relay, background: Math.round(1e9 / cpuNs / 2) });
  }
  const workload = { ...BASE, scrapeEveryMs: SCRAPE_EVERY_MS, flags: ['--timeout', `${TIMEOUT_MS}ms`] };
  const results = await interleaved(repeats, cases, ({ relay, background }) =>
    measureDelay(relay, workload, { rate: 200, warmRate: 2000, warm: 30_000, count: 2000, step: 2, background }),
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
