import { toNearestCandidate } from './classify-candidates.js';
import { copyOf, type Decision, type FormerRun, type Runs } from './decision.js';
import type { Entry } from './entry.js';
import { type Match, matchInRun, mayStraggle } from './match.js';
import { pathGoesOn, pathIsUp } from './path-marks.js';
import type { Run } from './run.js';
import { distance } from './seq.js';

/** For a copy or a straggler of a run that the stream has left. `match` is what the current run knows of it. */
export function inFormerRun<Item>(entry: Entry<Item>, match: Match, runs: Runs<Item>): Decision<Item> | undefined {
  if (match.kind === 'same') return undefined;
  let turnedMs = firstBroughtMs(entry, runs.current);
  for (const former of runs.former) {
    const decision = inOneFormerRun(entry, match, former, turnedMs, runs);
    if (decision !== undefined) return decision;
    turnedMs = Math.min(turnedMs, firstBroughtMs(entry, former.run));
  }
  return undefined;
}

/** `turnedMs` is when the datagram's path first brought a later run; Infinity if it has not yet. */
function inOneFormerRun<Item>(
  entry: Entry<Item>,
  match: Match,
  { run, leftMs, repeated }: FormerRun<Item>,
  turnedMs: number,
  runs: Runs<Item>,
): Decision<Item> | undefined {
  const { current, paths, timing } = runs;
  const position = run.locate(entry.seq);
  const past = matchInRun(run, entry, position);
  const pathLags = turnedMs === Infinity && pathGoesOn(entry, position, run, timing);
  const fitsCurrent = match.kind === 'open' && current.expectsSoon(entry);

  if (past.kind === 'same') {
    const copiesComeMs = fitsCurrent ? timing.disorderMs : timing.stragglingMs;
    const isCopy = pathLags || (!repeated && entry.arrivalMs - Math.max(leftMs, turnedMs) < copiesComeMs);
    return isCopy ? copyOf(run, past) : undefined;
  }
  if (past.kind === 'other' || past.kind === 'forgotten') {
    const contradicts = past.kind === 'other' && (past.path === entry.path || paths?.areIdentical);
    return pathLags && !contradicts ? copyOf(run, past) : undefined;
  }

  const inTail = past.kind === 'open';
  const outside = Math.max(distance(run.next, position), distance(position, run.start));
  const pathBegins = turnedMs === Infinity && !run.marks!.has(entry.path) && !fitsCurrent;
  if (pathBegins || (pathLags && pathIsUp(entry, run, timing) && !(inTail && fitsCurrent))) {
    if (outside <= (inTail ? run.reach : timing.rules.maxJump)) return { kind: 'late', of: run, match: past };
  }
  const justLeft = entry.arrivalMs - run.progress.advancedMs < timing.stragglingMs;
  const farFromCurrent = Math.abs(distance(current.frontier, entry.position)) > timing.rules.maxJump;
  // Where the current run could have it too, only the likeliest stragglers count: from a narrow gap, or the very end.
  const likely = inTail ? justLeft && outside <= run.progress.stride : mayStraggle(entry, past, timing);
  if (!(likely || (justLeft && farFromCurrent && outside <= run.reach))) return undefined;
  if (fitsCurrent || (match.kind === 'missed' && !farFromCurrent) || continuesACandidate(entry, runs)) return undefined;
  if (entry.repaired || entry.isHeartbeat) return { kind: 'late', of: run, match: past };
  // If nothing has followed the restart, and the former run goes on, the restart was the mistake.
  const restartIsUnconfirmed = inTail && current.progress.advancedMs <= leftMs;
  return toNearestCandidate(entry, restartIsUnconfirmed ? 'new' : 'late', past, runs);
}

function continuesACandidate<Item>(entry: Entry<Item>, { candidates }: Runs<Item>): boolean {
  return candidates.some((candidate) => candidate.isCredible && candidate.isContinuedBy(candidate.locate(entry.seq)));
}

function firstBroughtMs(entry: Entry<unknown>, { marks }: Run<unknown>): number {
  return marks === undefined ? -Infinity : (marks.get(entry.path)?.firstMs ?? Infinity);
}
