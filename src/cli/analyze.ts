import type { Command } from 'commander';
import { type Advice, advise } from '../analysis/advice.js';
import { Analysis, type Measurements } from '../analysis/analysis.js';
import { Given } from '../analysis/given.js';
import { renderReport } from '../analysis/report.js';
import { Search } from '../analysis/search.js';
import type { Capture, CapturedDatagram } from '../capture/capture.js';
import type { Flags } from '../config/layers.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { previewOf } from '../formats/content.js';
import { recognise } from '../formats/recognise.js';
import { inertJson } from '../text.js';
import { addCaptureOptions, nothingFound, openCapture, withProgress } from './capture-input.js';
import { print, warn } from './exit.js';
import { addExamples } from './options.js';

const SAMPLE_DATAGRAMS = 20_000;
const SAMPLE_BYTES = 16 * 2 ** 20;
const SHOWN_CHARACTERS = 80;

export function addAnalyzeCommand(program: Command): void {
  const command = program
    .command('analyze')
    .description('find the settings that fit a capture file')
    .option('--json', 'print everything as JSON')
    .action(analyze);
  addExamples(
    addCaptureOptions(command, ['listen', 'to', 'deadLetter', 'late', 'malformed']),
    'reseq analyze call.pcap',
    'reseq analyze telemetry.pcap --port 5000 --seq-field n --stream-field device --json',
  );
}

async function analyze(path: string, flags: Flags): Promise<void> {
  const given = new Given(flags, process.env);
  if (given.format === 'none')
    throw new UserError('--format none orders nothing, so there is nothing to measure. Leave it out');
  const capture = await openCapture(path, flags);
  const { measured, advice } = await withProgress(capture, () => study(given, capture, path));
  const { warnings } = capture;
  for (const warning of warnings) warn(warning);
  const detected = given.format === undefined;
  const { trial, command, objection, findings } = advice;
  const recommended = objection === undefined ? { timeoutMs: trial.timeoutMs, command } : null;
  const all = { ...measured, detected, warnings, recommended, objection, findings };
  await print(flags.json ? `${inertJson(JSON.stringify(all))}\n` : renderReport(measured, detected, advice));
  if (objection !== undefined) process.exitCode = EXIT_FAILED;
}

async function study(
  given: Given,
  capture: Capture,
  path: string,
): Promise<{ measured: Measurements; advice: Advice }> {
  const batches = capture.batches();
  const { sample, rest } = await takeSample(batches);
  if (sample.length === 0) throw nothingFound(path, capture);
  const search = new Search(given, sample);
  const offloaded = search.offloaded();
  if (offloaded !== undefined) throw new UserError(`no advice can be given: ${offloaded}`, EXIT_FAILED);
  const best = search.best();
  if (best === undefined) throw nothingFits(sample[0]!.payload, capture);
  const guess = search.complete(best);
  const analysis = new Analysis(given.load(guess)!.route);
  for (const captured of [...sample, ...rest.splice(0)]) analysis.add(captured);
  for await (const batch of batches) for (const captured of batch) analysis.add(captured);
  const measured = analysis.finish();
  if (measured.streams.length === 0)
    throw nothingFits(sample[0]!.payload, capture, `the given settings find no sequence number`);
  return { measured, advice: advise(given, { guess, fit: best.fit }, measured, sample) };
}

function nothingFits(
  first: Buffer,
  capture: Capture,
  cause: string = 'no known format finds a sequence number or a timestamp',
): UserError {
  const like = recognise(first);
  const lines = [
    `nothing fits: ${cause}.`,
    `The first datagram${like === undefined ? '' : ` looks like ${like.title}, and`} is: ${previewOf(first, SHOWN_CHARACTERS)}`,
    'If it has one, say where with --format and --seq-field or --time-field.',
    ...capture.warnings.map((warning) => `Also, ${warning}.`),
  ];
  return new UserError(lines.join('\n'), EXIT_FAILED);
}

/** Copies the payloads, so that a thin port does not pin all the file that was read to find it. */
async function takeSample(
  batches: AsyncGenerator<CapturedDatagram[]>,
): Promise<Record<'sample' | 'rest', CapturedDatagram[]>> {
  const sample: CapturedDatagram[] = [];
  let bytes = 0;
  for (let next = await batches.next(); !next.done; next = await batches.next()) {
    for (const [index, captured] of next.value.entries()) {
      if (sample.length === SAMPLE_DATAGRAMS || bytes >= SAMPLE_BYTES) return { sample, rest: next.value.slice(index) };
      sample.push({ ...captured, payload: Buffer.from(captured.payload) });
      bytes += captured.payload.length;
    }
  }
  return { sample, rest: [] };
}
