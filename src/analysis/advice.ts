import type { CapturedDatagram } from '../capture/capture.js';
import { DEFAULT_PLACE, type Layer } from '../config/layers.js';
import { flagOf } from '../config/settings.js';
import { diagnose } from '../diagnosis/diagnose.js';
import { count, share } from '../page/figures.js';
import type { Finding } from '../page/status.js';
import { shellWords } from '../text.js';
import type { Measurements } from './analysis.js';
import type { Given } from './given.js';
import { listenersFor, recommendTimeout, showTimeout } from './recommend.js';
import { type Rehearsal, rehearse } from './rehearsal.js';
import { type Choice, LEAST_FIT } from './search.js';
import type { TrialResult } from './trial.js';

/** Advice is withheld if it would drop more than this share of the datagrams, and more than these few. */
const MOST_DROPPED_SHARE = 0.05;
/** Strays are a sign of wrong settings, and not of a bad network. */
const MOST_STRAY_SHARE = 0.01;
const FEW_DATAGRAMS = 2;

export interface Advice {
  readonly trial: TrialResult;
  readonly command: string;
  /** Why the command should not be used. */
  readonly objection: string | undefined;
  /** What a daemon would report under it. */
  readonly findings: Finding[];
}

/** Chooses a timeout, and tries the finished command: its timeout on the whole capture, and all of it on the sample. */
export function advise(
  given: Given,
  { guess, fit, isTypical }: Choice,
  measured: Measurements,
  sample: readonly CapturedDatagram[],
): Advice {
  const trial = recommendTimeout(measured.timeouts);
  const { route, origins } = given.load({ ...guess, timeout: showTimeout(trial) })!;
  const rehearsal = rehearse(route, sample);
  const findings = diagnose(rehearsal.facts);
  // A known protocol is the right way to read a link, however much that loses.
  const isLossy = isTypical && findings.some(({ kind }) => kind === 'heavy-loss');
  return {
    trial,
    command: commandLine(origins, listenersFor(measured.listeners)),
    objection: objectionTo(
      trial,
      rehearsal,
      findings,
      isLossy ? 1 : fit,
      route.malformed === 'drop' ? measured.malformed : 0,
    ),
    findings,
  };
}

function objectionTo(
  trial: TrialResult,
  { discarded, judged }: Rehearsal,
  findings: readonly Finding[],
  fit: number,
  malformed: number,
): string | undefined {
  const isMuch = (part: number, whole: number): boolean => part > Math.max(FEW_DATAGRAMS, whole * MOST_DROPPED_SHARE);
  const dropped = trial.late + trial.strays + malformed;
  const all = dropped + trial.forwarded;
  if (isMuch(dropped, all) || trial.strays > Math.max(FEW_DATAGRAMS, all * MOST_STRAY_SHARE)) {
    const mostlyLate = trial.late > dropped / 2 && findings.some(({ kind }) => kind === 'late');
    const more = mostlyLate ? '. Raise --max-timeout to try timeouts of up to 10 s' : '';
    return `the best settings would drop ${count(dropped)} of ${count(all)} datagrams (${share(dropped, all)})${more}`;
  }
  if (isMuch(discarded, judged))
    return `the best settings would drop ${share(discarded, judged)} of the datagrams in a sample`;
  if (fit < LEAST_FIT) return `under the best settings, only ${share(fit, 1)} of the datagrams are in sequence`;
  return undefined;
}

function commandLine(origins: Layer, listeners: string[]): string {
  const own = Object.entries(origins).filter(([key, { place }]) => place !== DEFAULT_PLACE && key !== 'listen');
  const rank = (key: string): number => Number(key === 'timeout') - Number(key === 'format');
  const words = own
    .sort(([a], [b]) => rank(a) - rank(b))
    .flatMap(([key, { texts }]) => texts.flatMap((text) => [flagOf(key), text]));
  return shellWords(['reseq', ...listeners.flatMap((url) => ['--listen', url]), ...words]);
}
