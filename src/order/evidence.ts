import { type Evidence, replaySlack } from './candidate.js';
import type { Runs } from './decision.js';
import type { Entry } from './entry.js';
import type { Missed } from './history.js';
import { type Match, mayStraggle } from './match.js';
import { pathGoesOn, pathIsBehind } from './path-marks.js';
import type { Paths } from './paths.js';
import { distance } from './seq.js';
import { ENOUGH_DATAGRAMS, ORDINARY_NUMBERS } from './thresholds.js';

/** What speaks for a new run, in a datagram that the current one cannot take. Undefined if nothing does. */
export function evidenceOfRestart<Item>(entry: Entry<Item>, match: Match, runs: Runs<Item>): Evidence | undefined {
  if (!runs.timing.rules.followsRestarts || entry.repaired || entry.isHeartbeat) return undefined;
  if (match.kind === 'same') return inCopy(entry, runs);
  if (match.kind === 'missed') return inLate(entry, match, runs);
  if (runs.paths === undefined || (match.kind === 'other' && match.path === entry.path)) return 'new';
  return onAnotherPath(entry, match, runs.paths, runs);
}

function inCopy<Item>(entry: Entry<Item>, runs: Runs<Item>): Evidence | undefined {
  const { current, timing } = runs;
  const { position, arrivalMs } = entry;
  const { progress, marks } = current;
  if (mayHaveLapped(entry, runs)) return 'copy';
  if (distance(current.start, position) > replaySlack(current)) return undefined;
  const mark = marks?.get(entry.path);
  const newToItsPath =
    marks !== undefined && (mark === undefined || position >= mark.top || mark.datagrams < ENOUGH_DATAGRAMS);
  if (newToItsPath) return undefined;
  const paused = arrivalMs - Math.max(progress.advancedMs, mark?.lastMs ?? -Infinity) >= timing.pauseMs;
  const tooOldForACopy = arrivalMs - (mark?.firstMs ?? progress.startedMs) >= timing.rules.resyncAfterMs;
  return paused || tooOldForACopy ? 'replay' : undefined;
}

function inLate<Item>(entry: Entry<Item>, match: Missed, runs: Runs<Item>): Evidence | undefined {
  const { current, timing } = runs;
  const { position, arrivalMs } = entry;
  const { unconfirmedGap, start, frontier, reach, progress } = current;
  const recent = arrivalMs - match.overtakenMs < timing.stragglingMs;
  if (mayHaveLapped(entry, runs)) return 'new';
  const goesOnBeforeAStray = unconfirmedGap !== undefined && Math.abs(distance(unconfirmedGap, position)) <= reach;
  if (goesOnBeforeAStray) return recent ? 'late' : 'new';
  if (current.marks?.has(entry.path) === false) return progress.isPaused(arrivalMs) ? 'late' : undefined;
  // A jump is believed on little evidence, which may have been a former run's stragglers.
  const jumpedOver = position >= start && match.gapSize > timing.rules.maxJump;
  if (pathIsBehind(entry, current, timing)) return jumpedOver && progress.isPaused(arrivalMs) ? 'late' : undefined;
  if (jumpedOver) return 'new';
  if (!recent && match.gapSize > ORDINARY_NUMBERS * entry.count && progress.isInOutage(arrivalMs)) return 'new';
  // This is where a sender restarts. Only the disorder of the run's first datagrams also explains it.
  if (position < start) return recent && distance(position, start) <= reach ? 'late' : 'new';
  const paused = progress.isPaused(arrivalMs);
  const farBehind = distance(position, frontier) > (paused ? ORDINARY_NUMBERS * entry.count : 2 * reach);
  if (farBehind || runs.candidates.some((candidate) => candidate.isCredible)) return 'late';
  // A narrow gap cannot hide a sender for long.
  return mayStraggle(entry, match, timing) || (recent && !paused) ? undefined : 'late';
}

/** A path's copies may differ from what went out, and it may lag by more than the run remembers. */
function onAnotherPath<Item>(
  entry: Entry<Item>,
  match: Match,
  paths: Paths,
  { current, timing }: Runs<Item>,
): Evidence | undefined {
  const paused = current.progress.isPaused(entry.arrivalMs);
  const mark = current.marks!.get(entry.path);
  const wentBack = mark !== undefined && entry.position < mark.top;
  if (match.kind === 'other' && paths.areIdentical) return wentBack || paused ? 'new' : undefined;
  if (pathGoesOn(entry, entry.position, current, timing)) return undefined;
  if (wentBack) return 'new';
  return paused ? 'copy' : undefined;
}

/** Whether the sender has had the time to go half round its counter, so that what looks behind may be ahead. */
function mayHaveLapped<Item>(entry: Entry<Item>, { current, timing }: Runs<Item>): boolean {
  const { advancedMs, startedMs, numbers } = current.progress;
  const { resyncAfterMs, counter } = timing.rules;
  // A run that is one short burst so far says nothing of the sender's rate.
  const numbersPerMs = numbers / Math.max(resyncAfterMs, advancedMs - startedMs);
  return (entry.arrivalMs - advancedMs) * numbersPerMs >= counter.half;
}
