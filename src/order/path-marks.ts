import type { Entry } from './entry.js';
import type { Progress } from './progress.js';
import { distance, type Seq } from './seq.js';
import { ENOUGH_DATAGRAMS } from './thresholds.js';
import type { Timing } from './timing.js';

/** How far one path has come in one run. */
interface PathMark {
  /** The end of the highest datagram that it has brought. */
  top: Seq;
  datagrams: number;
  readonly firstMs: number;
  lastMs: number;
  /** How many datagrams the run had taken by `lastMs`. */
  taken: number;
}

/** By path. However far a path lags, its own numbers go up: only a restart makes them go back. */
export type PathMarks = Map<number, PathMark>;

interface Marked {
  readonly marks: PathMarks | undefined;
  readonly progress: Progress;
  readonly reach: number;
}

export function markPath(marks: PathMarks, path: number, end: Seq, taken: number, nowMs: number): void {
  const mark = marks.get(path);
  if (mark === undefined) {
    marks.set(path, { top: end, datagrams: 1, firstMs: nowMs, lastMs: nowMs, taken });
    return;
  }
  if (end > mark.top) mark.top = end;
  mark.lastMs = Math.max(mark.lastMs, nowMs);
  mark.taken = taken;
  mark.datagrams++;
}

/** Whether the datagram's path has lately brought something of the run. */
export function pathIsUp(entry: Entry<unknown>, { marks }: Marked, timing: Timing): boolean {
  return entry.arrivalMs - (marks?.get(entry.path)?.lastMs ?? -Infinity) < timing.rules.resyncAfterMs;
}

/** Whether the datagram's path kept up with the run, and goes on from where it was, give or take its own disorder. */
export function pathGoesOn(entry: Entry<unknown>, position: Seq, run: Marked, timing: Timing): boolean {
  const mark = run.marks?.get(entry.path);
  if (mark === undefined) return false;
  const { taken, advancedMs } = run.progress;
  const wasDown = taken - mark.taken >= ENOUGH_DATAGRAMS && advancedMs - mark.lastMs >= timing.rules.resyncAfterMs;
  const shuffled = distance(position, mark.top) <= run.reach && entry.arrivalMs - mark.lastMs < timing.disorderMs;
  return !wasDown && (position >= mark.top || shuffled);
}

/** Whether the datagram's path goes on, and another is ahead of it. */
export function pathIsBehind(entry: Entry<unknown>, run: Marked, timing: Timing): boolean {
  if (!pathGoesOn(entry, entry.position, run, timing)) return false;
  const own = run.marks!.get(entry.path)!;
  return [...run.marks!.values()].some(({ top }) => top > own.top && top > entry.end);
}
