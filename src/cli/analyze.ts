import type { Command } from 'commander';
import { Analysis } from '../analysis/analysis.js';
import { bestFit, CANDIDATE_FORMATS } from '../analysis/detect-format.js';
import { listenersFor, recommendTimeout, shellWords, showTimeout } from '../analysis/recommend.js';
import { renderReport } from '../analysis/report.js';
import type { CapturedDatagram } from '../capture/capture.js';
import { DEFAULT_PLACE, type Flags, type Layer } from '../config/layers.js';
import { loadOneRoute } from '../config/load.js';
import { flagOf, type RouteConfig } from '../config/settings.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { inertJson } from '../text.js';
import { addCaptureOptions, nothingFound, openCapture, withProgress } from './capture-input.js';
import { print } from './exit.js';
import { addExamples } from './options.js';

const SAMPLE_DATAGRAMS = 20_000;
const SAMPLE_BYTES = 32 * 2 ** 20;

interface Candidate {
  readonly route: RouteConfig;
  readonly origins: Layer;
}

export function addAnalyzeCommand(program: Command): void {
  const command = program
    .command('analyze')
    .description("measure a capture's disorder and recommend settings")
    .option('--json', 'print all findings as JSON')
    .action(analyze);
  addExamples(
    addCaptureOptions(command, ['listen', 'timeField', 'to', 'deadLetter', 'late', 'malformed']),
    'reseq analyze call.pcap',
    'reseq analyze telemetry.pcap --port 5000 --seq-field n --stream-field device --json',
  );
}

/** The route as given; or, if no format was, the route under each format that the other settings allow. */
function candidatesOf(flags: Flags): Candidate[] {
  let mistake: unknown;
  const load = (format: unknown): Candidate[] => {
    try {
      return [loadOneRoute({ ...flags, format }, process.env)];
    } catch (error) {
      mistake ??= error;
      return [];
    }
  };
  const given = load(flags.format);
  const named = given.length > 0 ? given[0]!.origins.format!.place !== DEFAULT_PLACE : flags.format !== undefined;
  const candidates = named ? given : CANDIDATE_FORMATS.flatMap(load);
  if (candidates.length === 0) throw mistake;
  if (candidates.some(({ route }) => route.timeField !== undefined || route.format === 'none')) {
    throw new UserError('analyze measures a counter, and this route reads none. Try its timeout with reseq replay');
  }
  return candidates;
}

async function analyze(path: string, flags: Flags): Promise<void> {
  const candidates = candidatesOf(flags);
  const detected = candidates.length > 1;
  const capture = await openCapture(path, flags);
  const { chosen, findings } = await withProgress(capture, async () => {
    const batches = capture.batches();
    const sample = await takeSample(batches);
    if (sample.length === 0) throw nothingFound(path, capture);
    const route = detected
      ? bestFit(
          candidates.map((each) => each.route),
          sample,
        )
      : candidates[0]!.route;
    if (route === undefined)
      throw new UserError(
        'no known format finds a counter here. Say where it is with --format and --seq-field',
        EXIT_FAILED,
      );
    const analysis = new Analysis(route);
    for (const captured of sample.splice(0)) analysis.add(captured);
    for await (const batch of batches) for (const captured of batch) analysis.add(captured);
    return { chosen: candidates.find((each) => each.route === route)!, findings: analysis.finish() };
  });
  const { warnings } = capture;
  for (const warning of warnings) process.stderr.write(`reseq: warning: ${warning}\n`);
  if (findings.streams.length === 0) {
    throw new UserError(
      `no datagram has a number under --format ${findings.format}. Leave that out to try all`,
      EXIT_FAILED,
    );
  }
  const advised = recommendTimeout(findings.timeouts);
  const command = commandLine(chosen.origins, listenersFor(findings.listeners), showTimeout(advised));
  const all = { ...findings, detected, warnings, recommended: { timeoutMs: advised.timeoutMs, command } };
  await print(flags.json ? `${inertJson(JSON.stringify(all))}\n` : renderReport(findings, detected, advised, command));
}

/** Copies the payloads, so that a thin port does not pin all the file that was read to find it. */
async function takeSample(batches: AsyncGenerator<CapturedDatagram[]>): Promise<CapturedDatagram[]> {
  const sample: CapturedDatagram[] = [];
  let bytes = 0;
  while (sample.length < SAMPLE_DATAGRAMS && bytes < SAMPLE_BYTES) {
    const next = await batches.next();
    if (next.done) break;
    for (const captured of next.value) {
      sample.push({ ...captured, payload: Buffer.from(captured.payload) });
      bytes += captured.payload.length;
    }
  }
  return sample;
}

function commandLine(origins: Layer, listeners: string[], timeout: string): string {
  const own = Object.entries(origins).filter(
    ([key, { place }]) => place !== DEFAULT_PLACE && key !== 'listen' && key !== 'timeout',
  );
  const words = own.flatMap(([key, { texts }]) => texts.flatMap((text) => [flagOf(key), text]));
  return shellWords(['reseq', ...listeners.flatMap((url) => ['--listen', url]), ...words, '--timeout', timeout]);
}
