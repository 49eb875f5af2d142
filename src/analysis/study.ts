import type { Capture, CapturedDatagram } from '../capture/capture.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { previewOf } from '../formats/content.js';
import { recognise } from '../formats/recognise.js';
import { type Advice, advise } from './advice.js';
import { Analysis, type Measurements } from './analysis.js';
import type { Given, Guess } from './given.js';
import { type Batches, fewerHosts, type Sample, takeSample } from './sample.js';
import { type Choice, Search } from './search.js';

const SHOWN_CHARACTERS = 80;
/** If the advice drops more than this share, its settings are searched for again where it did worst. */
const DROPS_FOR_A_SECOND_LOOK = 0.002;

export interface Study {
  readonly measured: Measurements;
  readonly advice: Advice;
  readonly warnings: string[];
}

/** Finds settings on a sample, and measures the whole capture under them. Undefined if it has no datagram. */
export async function study(given: Given, capture: Capture): Promise<Study | undefined> {
  const canReread = capture.file.sizeBytes !== undefined;
  const batches = capture.batches();
  const first = await takeSample(batches);
  if (first.datagrams.length === 0) return undefined;
  const fleet = canReread ? fewerHosts(first) : undefined;
  if (fleet !== undefined) await batches.return(undefined);
  const sample = fleet === undefined ? first.datagrams : await sampleAgain(capture, fleet);
  const choice = choose(given, sample, capture);
  const { measured, worstAt } = await measure(
    given,
    choice.guess,
    fleet === undefined ? resumed(first, batches) : capture.batches(),
  );
  if (measured.streams.length === 0) throw nothingFits(sample, capture, 'the given settings find no sequence number');
  const advice = advise(given, choice, measured, sample);
  const { warnings } = capture;
  const isClean = dropsOf(advice) <= measured.datagrams * DROPS_FOR_A_SECOND_LOOK;
  if (isClean || first.isWhole || !canReread) return { measured, advice, warnings };

  let index = 0;
  const troubled = await sampleAgain(capture, () => index++ >= worstAt);
  const other = new Search(given, troubled).choose();
  const kept = { measured, warnings, advice: advise(given, choice, measured, troubled) };
  if (other === undefined || JSON.stringify(other.guess) === JSON.stringify(choice.guess)) return kept;
  const again = (await measure(given, other.guess, capture.batches())).measured;
  const otherAdvice = advise(given, other, again, troubled);
  return dropsOf(otherAdvice) + again.malformed < dropsOf(advice) + measured.malformed
    ? { measured: again, warnings, advice: otherAdvice }
    : kept;
}

function dropsOf({ trial }: Advice): number {
  return trial.late + trial.strays;
}

function choose(given: Given, sample: readonly CapturedDatagram[], capture: Capture): Choice {
  const search = new Search(given, sample);
  const offloaded = search.offloaded();
  if (offloaded !== undefined) throw new UserError(`no advice can be given: ${offloaded}`, EXIT_FAILED);
  const choice = search.choose();
  if (choice === undefined)
    throw nothingFits(sample, capture, 'no known format finds a sequence number or a timestamp');
  return choice;
}

async function sampleAgain(
  capture: Capture,
  wants: (captured: CapturedDatagram) => boolean,
): Promise<CapturedDatagram[]> {
  const batches = capture.batches();
  const { datagrams } = await takeSample(batches, wants);
  await batches.return(undefined);
  return datagrams;
}

async function* resumed({ datagrams, rest }: Sample, batches: Batches): Batches {
  yield datagrams;
  yield rest.splice(0);
  yield* batches;
}

async function measure(
  given: Given,
  guess: Guess,
  batches: Batches,
): Promise<{ measured: Measurements; worstAt: number }> {
  const analysis = new Analysis(given.load(guess)!.route);
  for await (const batch of batches) for (const captured of batch) analysis.add(captured);
  return { measured: analysis.finish(), worstAt: analysis.worstAt };
}

function nothingFits(sample: readonly CapturedDatagram[], capture: Capture, cause: string): UserError {
  const { payload } = sample[0]!;
  const like = recognise(payload);
  const lines = [
    `nothing fits: ${cause}.`,
    `The first datagram${like === undefined ? '' : ` looks like ${like.title}, and`} is: ${previewOf(payload, SHOWN_CHARACTERS)}`,
    'If it has one, say where with --format and --seq-field or --time-field.',
    ...capture.warnings.map((warning) => `Also, ${warning}.`),
  ];
  return new UserError(lines.join('\n'), EXIT_FAILED);
}
