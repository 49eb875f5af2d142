import { Backlog } from '../containers/backlog.js';
import type { Entry } from './entry.js';
import type { GapReason } from './handler.js';
import { matchInRun } from './match.js';
import type { Outlet } from './outlet.js';
import type { Run } from './run.js';
import { distance, type Seq } from './seq.js';
import { CLEAR_LEAD, MAX_STRAYS_TOGETHER, ORDINARY_NUMBERS } from './thresholds.js';
import type { Timing } from './timing.js';

/**
 * Datagrams that are too far ahead of the current run to give up a gap for. Each waits here until another follows it,
 * the run reaches it, or its time is up. It is a stray if the run has gone on below it by then.
 */
export class Jumps<Item> {
  readonly waiting: Backlog<Entry<Item>> = new Backlog();
  readonly #run: Run<Item>;
  readonly #timing: Timing;
  readonly #outlet: Outlet<Item>;

  constructor(run: Run<Item>, timing: Timing, outlet: Outlet<Item>) {
    this.#run = run;
    this.#timing = timing;
    this.#outlet = outlet;
  }

  get deadlineMs(): number {
    const { oldest } = this.waiting;
    if (oldest === undefined) return Infinity;
    // One that the run has held has already spent a timeout there.
    return oldest.arrivalMs + (wasHeld(oldest) ? this.#timing.stragglingMs : this.#timing.doubtMs);
  }

  add(entry: Entry<Item>, nowMs: number): void {
    this.#outlet.keep(entry);
    entry.skipped = distance(this.#run.frontier, entry.position);
    this.setAside(entry);
    const { lower, higher } = entry;
    if (this.#confirm(entry, higher)) this.#believeUpTo(higher!.position, nowMs);
    else if (this.#confirm(lower, entry)) this.#believeUpTo(entry.position, nowMs);
  }

  setAside(entry: Entry<Item>): void {
    entry.takenBefore = this.#run.progress.taken;
    this.waiting.add(entry);
  }

  /** Hands over what the run has reached so soon that it was only early. Others wait in case the real one comes. */
  releaseEarly(nowMs: number): void {
    for (let entry = this.waiting.lowest; entry !== undefined; entry = this.waiting.lowest) {
      if (entry.position > this.#run.frontier || nowMs - entry.arrivalMs > this.#timing.pauseMs) return;
      this.#believe(entry, nowMs);
    }
  }

  /** Before the lowest gap is given up: a suspected stray within it is better than nothing. */
  fillLowestGap(nowMs: number): boolean {
    const { position } = this.#run.held.lowest!;
    const { size } = this.waiting;
    this.#believeUpTo(position, nowMs);
    return this.waiting.size < size;
  }

  /** Decides on the oldest, whether its time is up or not. */
  settleOldest(reason: GapReason, nowMs: number): void {
    const run = this.#run;
    const oldest = this.waiting.oldest!;
    const { position } = oldest;
    if (run.progress.contradicts(oldest, 1)) {
      this.waiting.remove(oldest);
      this.#outlet.drop(oldest, oldest.otherwise);
      return;
    }
    this.#believeUpTo(position, nowMs);
    if (reason === 'timeout') return;
    while (run.next < position) run.giveUpLowestGap(reason, nowMs);
  }

  #confirm(lower: Entry<Item> | undefined, higher: Entry<Item> | undefined): boolean {
    if (lower === undefined || higher === undefined) return false;
    const { progress } = this.#run;
    const close = lower.position < higher.position && distance(lower.end, higher.position) < this.#timing.rules.maxJump;
    return close && Math.max(progress.takenSince(lower), progress.takenSince(higher)) < CLEAR_LEAD;
  }

  #believeUpTo(position: Seq, nowMs: number): void {
    const { waiting } = this;
    while (waiting.lowest !== undefined && waiting.lowest.position <= position) this.#believe(waiting.lowest, nowMs);
  }

  #believe(entry: Entry<Item>, nowMs: number): void {
    this.waiting.remove(entry);
    // What has been suspected once is not suspected again, or the wait would have no end.
    if (wasHeld(entry)) entry.skipped = 0;
    const { kind } = matchInRun(this.#run, entry, entry.position);
    if (kind === 'open') this.#run.place(entry, nowMs);
    else this.#outlet.drop(entry, kind === 'same' ? 'duplicate' : entry.otherwise);
  }
}

function wasHeld(entry: Entry<unknown>): boolean {
  return !Number.isNaN(entry.overtakenMs);
}

/**
 * The oldest held entry and those that came with it, if they are few, skipped far ahead, and the run has since been
 * going on through the numbers that they skipped. Otherwise none.
 */
export function suspectedStrays<Item>({ held, progress, next }: Run<Item>, timing: Timing): Entry<Item>[] {
  const oldest = held.oldest!;
  const numbersEach = oldest.count || timing.rules.step;
  const ordinary = ORDINARY_NUMBERS * numbersEach;
  const pauseEndsMs = oldest.arrivalMs + timing.pauseMs;
  if (oldest.skipped <= ordinary || progress.takenMs < pauseEndsMs) return [];

  const group: Entry<Item>[] = [];
  let caughtUp = Math.max(0, oldest.skipped - distance(next, oldest.position)) / numbersEach;
  for (let entry = held.highest; entry !== undefined; entry = entry.lower) {
    const below = distance(entry.position, oldest.position);
    if (below > oldest.skipped) break;
    if (below < ordinary && entry.arrivalMs < pauseEndsMs) group.push(entry);
    else if (below > 0) caughtUp++;
    if (group.length > MAX_STRAYS_TOGETHER) return [];
  }
  return caughtUp > group.length && CLEAR_LEAD * caughtUp >= progress.takenSince(oldest) ? group : [];
}
