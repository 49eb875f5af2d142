import type { Candidate, Evidence } from './candidate.js';
import { copyOf, type Decision, type Runs } from './decision.js';
import type { Entry } from './entry.js';
import { type Match, matchInBacklog, mayStraggle } from './match.js';
import { pathGoesOn, pathIsUp } from './path-marks.js';
import { distance, type Seq } from './seq.js';

/** For a datagram that repeats, contradicts or continues a candidate. `match` is what the current run knows of it. */
export function inCandidate<Item>(entry: Entry<Item>, match: Match, runs: Runs<Item>): Decision<Item> | undefined {
  for (const candidate of runs.candidates) {
    if (pathStaysOnCurrentRun(entry, match, candidate, runs)) continue;
    const position = candidate.locate(entry.seq);
    const twin = matchInBacklog(candidate.held, entry, position);
    if (twin.kind === 'same') {
      if (match.kind !== 'open' || candidate.isCredible) return copyOf(candidate, twin);
    } else if (twin.kind === 'other') {
      const differsByPath = twin.path !== entry.path && !runs.paths?.areIdentical;
      if (differsByPath && (match.kind !== 'open' || candidate.isCredible)) return copyOf(candidate, twin);
      if (isOfNeitherRun(entry, match, runs)) return { kind: 'supersedes', candidate };
    } else if (continuesCandidate(entry, match, candidate, position, runs)) {
      const evidence = candidate.hasNewContent && match.kind !== 'same' ? 'new' : 'copy';
      return { kind: 'candidate', candidate, evidence, match };
    }
  }
  return undefined;
}

/** For a datagram that is evidence of a restart by itself. */
export function toNearestCandidate<Item>(
  entry: Entry<Item>,
  evidence: Evidence,
  match: Match,
  runs: Runs<Item>,
): Decision<Item> {
  let nearest: Candidate<Item> | undefined;
  let least = runs.timing.rules.counter.half / 2;
  for (const candidate of runs.candidates) {
    const position = candidate.locate(entry.seq);
    const away = candidate.distanceTo(position);
    if (away > radiusOf(candidate, entry, evidence, match, runs) || away >= least) continue;
    const twin = matchInBacklog(candidate.held, entry, position);
    if (twin.kind === 'same') return copyOf(candidate, twin);
    if (twin.kind === 'other') continue;
    nearest = candidate;
    least = away;
  }
  return { kind: 'candidate', candidate: nearest, evidence, match };
}

/** How far from a candidate the datagram may lie, and still join it. */
function radiusOf<Item>(
  candidate: Candidate<Item>,
  entry: Entry<Item>,
  evidence: Evidence,
  match: Match,
  { current, timing }: Runs<Item>,
): number {
  // New content belongs together even across a burst of loss, but must not sweep stragglers along.
  if (evidence === 'new') {
    if (candidate.hasNewContent) return Math.max(current.reach, timing.rules.maxJump);
    return candidate.isDense ? current.progress.stride : -1;
  }
  return candidate.hasNewContent && mayStraggle(entry, match, timing) ? current.progress.stride : current.reach;
}

function continuesCandidate<Item>(
  entry: Entry<Item>,
  match: Match,
  candidate: Candidate<Item>,
  position: Seq,
  { current, timing }: Runs<Item>,
): boolean {
  const away = candidate.distanceTo(position);
  if (match.kind === 'same') {
    if (candidate.repeats && !entry.repaired) return away <= current.reach;
    const withinDisorder = distance(entry.position, current.next) <= current.reach;
    if (withinDisorder && !entry.isHeartbeat) return false;
  }
  if (mayStraggle(entry, match, timing) && away > current.progress.stride) return false;
  return candidate.isCredible && candidate.isContinuedBy(position);
}

/** Whether a datagram that contradicts a candidate cannot be the current run's either. */
function isOfNeitherRun<Item>(entry: Entry<Item>, match: Match, { current }: Runs<Item>): boolean {
  if (entry.repaired) return false;
  return match.kind === 'missed'
    ? entry.position < current.start
    : match.kind === 'other' || match.kind === 'forgotten';
}

/** Whether the datagram's path has not turned to the candidate, and is simply going on. */
function pathStaysOnCurrentRun<Item>(
  entry: Entry<Item>,
  match: Match,
  candidate: Candidate<Item>,
  runs: Runs<Item>,
): boolean {
  const { current, paths, timing } = runs;
  if (paths === undefined) return false;
  const isPlainCopy = match.kind === 'same' && !candidate.repeats;
  if (candidate.marks!.has(entry.path) && !isPlainCopy) return false;
  if (match.kind === 'other' && (paths.areIdentical || match.path === entry.path)) return false;
  if (!current.marks!.has(entry.path)) return match.kind === 'same';
  return pathIsUp(entry, current, timing) && pathGoesOn(entry, entry.position, current, timing);
}
