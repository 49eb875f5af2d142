import type { Command } from 'commander';
import { Replay } from '../capture/replay.js';
import { type Flags, parseFlags } from '../config/layers.js';
import { repairs } from '../config/listen-url.js';
import { loadOneRoute, loadProcessConfig } from '../config/load.js';
import { PROCESS_SETTINGS, type Table } from '../config/settings.js';
import type { ValueType } from '../config/values.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { totalsOf } from '../observe/totals.js';
import { droppedBy } from '../outputs/stats.js';
import { sum } from '../sum.js';
import { addCaptureOptions, nothingFound, openCapture, withProgress } from './capture-input.js';
import { reportFailure } from './exit.js';
import { ProcessHost } from './host.js';
import { addExamples, addOptions } from './options.js';

const factor: ValueType<number> = {
  parse(text: string): number {
    if (/^\d*\.?\d+$/.test(text)) return Number(text);
    throw new UserError(`"${text}" is not a speed. Write 1 for real time, or 10 for ten times that`);
  },
  show: String,
  schema: {},
};

// biome-ignore format: one option a row
const OPTIONS = {
  speed: { argument: 'factor', type: factor, default: '0', help: "1 keeps the capture's pace; 0 is as fast as the outputs take it" },
} as const satisfies Table;

export function addReplayCommand(program: Command): void {
  const command = program
    .command('replay')
    .description('run a capture through a route, on its own clock')
    .action(replay);
  const { logLevel, drainTimeout } = PROCESS_SETTINGS;
  addOptions(command, {
    ...OPTIONS,
    drainTimeout: { ...drainTimeout, help: 'how long an output may be down' },
    logLevel,
  });
  addExamples(
    addCaptureOptions(command, []),
    'reseq replay call.pcap --port 5004 --format rtp',
    "reseq replay tv.pcap --listen 'udp://0.0.0.0:5004?fec=on' --timeout 500ms --to 'file:tv.ts?strip=rtp'",
    'reseq replay feeds.pcapng.gz --port 14310,15310 --format cme-mdp3 --to tcp://127.0.0.1:9000',
  );
}

async function replay(path: string, flags: Flags): Promise<void> {
  const { logLevel, drainTimeout } = loadProcessConfig(flags, process.env);
  const { route } = loadOneRoute(flags, process.env);
  const options = { ...parseFlags(OPTIONS, flags), drainTimeoutMs: drainTimeout };
  const capture = await openCapture(
    path,
    flags,
    flags.listen === undefined ? route.listen.filter(repairs) : route.listen,
  );
  const host = new ProcessHost(logLevel);
  const session = new Replay(capture, route, options, host.log);
  try {
    if ((await withProgress(capture, () => session.run())) === 'reader-gone') await host.exit(0);
    if (session.stats.received === 0) throw nothingFound(path, capture);
  } catch (error) {
    // Outputs that are still retrying would keep the process alive.
    await host.exit(reportFailure(error));
  }
  for (const warning of capture.warnings) host.log.warn(warning);
  const undelivered = sum(session.outputs.map(({ stats, unconfirmed }) => droppedBy(stats) + unconfirmed));
  const totals = totalsOf(
    [session.stats],
    session.outputs.map(({ stats }) => stats),
  );
  host.log[undelivered === 0 ? 'info' : 'error']({ ...totals, undelivered }, 'replayed');
  await host.exit(undelivered === 0 ? 0 : EXIT_FAILED);
}
