import { Backlog } from '../containers/backlog.js';
import type { Entry } from './entry.js';
import type { GapReason, MissingNumbers } from './handler.js';
import { History } from './history.js';
import type { Outlet } from './outlet.js';
import type { PathMarks } from './path-marks.js';
import { Progress } from './progress.js';
import { distance, exactDistance, plus, type Seq } from './seq.js';
import { MAX_STRAYS_TOGETHER, ORDINARY_NUMBERS } from './thresholds.js';
import type { Timing } from './timing.js';

/**
 * The numbers of one sender from its start to its restart or end. A run delivers what is in sequence, holds what is
 * ahead, and gives gaps up. It makes no guesses: it is only given what belongs to it.
 *
 * Between calls, every held entry lies beyond `next`.
 */
export class Run<Item> {
  readonly start: Seq;
  /** The expected position. */
  next: Seq;
  /** The end of the highest entry delivered or held. */
  frontier: Seq;
  /** The last entry delivered, heartbeats aside, said that the stream ends. */
  closed: boolean = false;
  /** Where a wide gap began that was given up for very few datagrams, until more follow those. */
  unconfirmedGap: Seq | undefined = undefined;
  /** Copies that came over the path of their original. */
  copies: number = 0;
  /** Only with redundant paths. */
  marks: PathMarks | undefined = undefined;
  readonly held: Backlog<Entry<Item>> = new Backlog();
  readonly progress: Progress;
  readonly history: History;
  readonly #timing: Timing;
  readonly #outlet: Outlet<Item>;

  constructor(timing: Timing, outlet: Outlet<Item>, start: Seq, startedMs: number) {
    this.#timing = timing;
    this.#outlet = outlet;
    this.start = start;
    this.next = start;
    this.frontier = start;
    this.progress = new Progress(timing, startedMs);
    this.history = new History(outlet.memory.history, startedMs);
  }

  /** How many numbers ordinary loss and disorder explain. */
  get reach(): number {
    return Math.max(ORDINARY_NUMBERS * this.#timing.rules.step, this.progress.pace);
  }

  get gapDeadlineMs(): number {
    const { oldest } = this.held;
    return oldest === undefined ? Infinity : oldest.arrivalMs + this.#timing.timeoutMs;
  }

  /** The position of a number. It is taken from the middle, so that a narrow counter has as much room ahead as behind. */
  locate(seq: Seq): Seq {
    const middle = plus(this.next, Math.floor(distance(this.next, this.frontier) / 2));
    return this.#timing.rules.counter.locate(seq, middle);
  }

  /** Whether an entry that is not behind lies where the sender's next datagrams will. */
  expectsSoon(entry: Entry<Item>): boolean {
    return distance(this.frontier, entry.position) <= this.progress.stride + entry.count;
  }

  /** Takes a datagram that has just arrived. It must not be behind, nor held already. */
  accept(entry: Entry<Item>, nowMs: number): void {
    const advances = entry.end > this.frontier || entry.position === this.frontier;
    if (advances) this.unconfirmedGap = undefined;
    entry.skipped = Math.max(0, distance(this.frontier, entry.position));
    this.progress.note(entry, advances);
    this.place(entry, nowMs);
  }

  /** Like `accept`, for a datagram that has waited elsewhere and so is no sign of life. */
  place(entry: Entry<Item>, nowMs: number): void {
    if (entry.end > this.frontier) this.frontier = entry.end;
    if (entry.position > this.next) {
      this.#hold(entry);
      return;
    }
    const { lowest } = this.held;
    if (lowest !== undefined) this.#noteOvertaken(entry, lowest);
    this.#deliver(entry, nowMs);
    if (lowest !== undefined) this.#drain(nowMs);
  }

  /** Takes back a held entry that turns out not to belong here. */
  withdraw(entry: Entry<Item>): void {
    this.held.remove(entry);
    this.frontier = this.held.highest?.end ?? this.next;
  }

  enforceLimits(nowMs: number): void {
    const { gapTolerance, counter } = this.#timing.rules;
    const { held } = this;
    while (held.size > gapTolerance) this.giveUpLowestGap('tolerance', nowMs);
    while (held.size > 0 && distance(this.next, this.frontier) >= counter.half) this.giveUpLowestGap('capacity', nowMs);
  }

  giveUpLowestGap(reason: GapReason, nowMs: number): void {
    const { position, overtakenMs } = this.held.lowest!;
    const size = distance(this.next, position);
    if (size > this.reach && this.held.size <= MAX_STRAYS_TOGETHER) this.unconfirmedGap ??= this.next;
    const { seq, count } = this.#numbersBetween(this.next, position, overtakenMs);
    this.#outlet.gap(seq, count, reason);
    this.history.giveUp(size, overtakenMs, nowMs);
    this.next = position;
    this.#drain(nowMs);
  }

  missing(): MissingNumbers[] {
    const gaps: MissingNumbers[] = [];
    let from = this.next;
    for (let entry = this.held.lowest; entry !== undefined; entry = entry.higher) {
      if (entry.position > from) gaps.push(this.#numbersBetween(from, entry.position, entry.overtakenMs));
      if (entry.end > from) from = entry.end;
    }
    return gaps;
  }

  #numbersBetween(from: Seq, to: Seq, sinceMs: number): MissingNumbers {
    const { counter, step } = this.#timing.rules;
    return { seq: counter.numberAt(from), count: exactDistance(from, to, step), sinceMs };
  }

  #hold(entry: Entry<Item>): void {
    const lower = this.held.below(entry.position, entry.count);
    const higher = this.held.above(lower);
    entry.overtakenMs = entry.arrivalMs;
    if (higher !== undefined) this.#noteOvertaken(entry, higher);
    this.#outlet.keep(entry);
    this.held.insert(entry, lower);
  }

  #noteOvertaken(entry: Entry<Item>, higher: Entry<Item>): void {
    entry.overtakenMs = Math.min(entry.arrivalMs, higher.overtakenMs);
    if (entry.repaired || higher.overtakenMs > entry.arrivalMs) return;
    const delayMs = entry.arrivalMs - higher.overtakenMs;
    this.#timing.adaptive?.learn(delayMs, false, entry.arrivalMs);
    this.#outlet.reordered(entry, delayMs, false);
  }

  #drain(nowMs: number): void {
    for (let entry = this.held.lowest; entry !== undefined && entry.position <= this.next; entry = this.held.lowest) {
      this.held.remove(entry);
      if (entry.position < this.next && entry.end <= this.next) this.#outlet.drop(entry, 'duplicate');
      else this.#deliver(entry, nowMs);
    }
  }

  #deliver(entry: Entry<Item>, nowMs: number): void {
    this.history.deliver(distance(this.next, entry.end), entry.fingerprint, entry.path, nowMs);
    this.next = entry.end;
    if (entry.end > this.frontier) this.frontier = entry.end;
    if (entry.ends || !entry.isHeartbeat) this.closed = entry.ends;
    this.#outlet.deliver(entry, nowMs);
  }
}
