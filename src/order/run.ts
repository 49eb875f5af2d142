import type { AdaptiveTimeout } from './adaptive-timeout.js';
import { ArrivalQueue } from './arrival-queue.js';
import type { Entry } from './entry.js';
import type { GapReason, ResequencerHandler } from './handler.js';
import { History } from './history.js';
import { areCompany, LoneJumps } from './lone-jumps.js';
import type { Rules } from './rules.js';
import { distance, exactDistance, plus, type Seq } from './seq.js';
import { repeats, SortedList } from './sorted-list.js';
import type { WaitingRoom } from './waiting-room.js';

/**
 * One run of numbers, from its start to a restart or the stream's end: delivers what is in turn,
 * holds what is ahead, and gives gaps up (rules 1, 2, 6 and 8). It is given nothing that is behind.
 *
 * Between calls, every held entry lies beyond `next`.
 */
export class Run<Item> {
  readonly start: Seq;
  /** The expected position. */
  next: Seq;
  /** The end of the highest entry delivered or trusted. */
  frontier: Seq;
  /** Counts arrivals that show the sender going on with this run: in turn, or right after a held one. */
  steps: number = 0;
  /** The last entry delivered, heartbeats aside, said that the stream ends. */
  closed: boolean = false;
  readonly history: History;
  readonly #rules: Rules;
  readonly #handler: ResequencerHandler<Item>;
  readonly #adaptive: AdaptiveTimeout | undefined;
  readonly #held: SortedList<Item> = new SortedList();
  readonly #trusted: ArrivalQueue<Item> = new ArrivalQueue();
  #lone: LoneJumps<Item> | undefined = undefined;

  constructor(
    rules: Rules,
    handler: ResequencerHandler<Item>,
    adaptive: AdaptiveTimeout | undefined,
    start: Seq,
    startedMs: number,
  ) {
    this.#rules = rules;
    this.#handler = handler;
    this.#adaptive = adaptive;
    this.start = start;
    this.next = start;
    this.frontier = start;
    this.history = new History(rules, startedMs);
  }

  get holds(): boolean {
    return this.#held.lowest !== undefined;
  }

  /** Where to locate numbers from, so that a narrow counter has as much room ahead as behind. */
  get middle(): Seq {
    return plus(this.next, Math.floor(distance(this.next, this.frontier) / 2));
  }

  get deadlineMs(): number {
    const gapMs = this.#gapDeadlineMs();
    return this.#lone === undefined ? gapMs : Math.min(gapMs, this.#lone.deadlineMs(this.#rules, this.#timeoutMs()));
  }

  isBehind(entry: Entry<Item>): boolean {
    return entry.position < this.next && entry.end <= this.next;
  }

  /** Whether the entry is data from after the sender's end. */
  isOutlivedBy(entry: Entry<Item>): boolean {
    return this.closed && !entry.ends && entry.count > 0;
  }

  accept(entry: Entry<Item>, nowMs: number): void {
    if (entry.position > this.next) {
      this.#hold(entry);
      this.#enforceLimits(nowMs);
      return;
    }
    this.steps++;
    const lowest = this.#held.lowest;
    if (lowest !== undefined) this.#noteOvertaken(entry, lowest);
    this.#deliver(entry, nowMs);
    if (lowest !== undefined) this.#drain(nowMs);
  }

  /** Takes over the run's first entries as if its start had been known when they came. */
  adopt(room: WaitingRoom<Item>, nowMs: number): void {
    for (let entry = room.shift(); entry !== undefined; entry = room.shift()) this.#hold(entry);
    this.#drain(nowMs);
    this.#enforceLimits(nowMs);
  }

  /** Removes the held entries that another run claims. */
  surrender(claims: (entry: Entry<Item>) => boolean): Entry<Item>[] {
    const claimed: Entry<Item>[] = [];
    for (let entry = this.#held.lowest; entry !== undefined; entry = entry.higher) {
      if (claims(entry)) claimed.push(entry);
    }
    for (const entry of claimed) this.#unhold(entry);
    return claimed;
  }

  expire(dueMs: number, nowMs: number): void {
    while (this.#lone !== undefined && this.#lone.deadlineMs(this.#rules, this.#timeoutMs()) <= dueMs) {
      const entry = this.#lone.oldest!;
      if (!this.#dropIfStray(entry)) this.#believe(entry);
    }
    while (this.#gapDeadlineMs() <= dueMs) this.#giveUpLowestGap('timeout', nowMs);
    this.#enforceLimits(nowMs);
  }

  /** Lets go of at least one held entry. */
  shed(reason: GapReason, nowMs: number): void {
    if (!this.#dropIfStray(this.#held.lowest!)) this.#giveUpLowestGap(reason, nowMs);
  }

  flush(nowMs: number): void {
    while (this.holds) this.shed('end', nowMs);
  }

  #timeoutMs(): number {
    return this.#adaptive === undefined ? this.#rules.timeoutMs : this.#adaptive.timeoutMs;
  }

  #gapDeadlineMs(): number {
    const oldest = this.#trusted.oldest;
    return oldest === undefined ? Infinity : oldest.arrivalMs + this.#timeoutMs();
  }

  #hold(entry: Entry<Item>): void {
    const lower = this.#held.below(entry);
    if (repeats(entry, lower)) {
      entry.drop(this.#handler, 'duplicate');
      return;
    }
    const higher = this.#held.above(lower);
    entry.overtakenMs = entry.arrivalMs;
    if (higher !== undefined) this.#noteOvertaken(entry, higher);
    entry.keep(this.#handler);
    this.#held.insert(entry, lower);
    if (this.#lone !== undefined || distance(this.next, entry.position) > this.#rules.maxJump) this.#weighJump(entry);
    else this.#trust(entry);
    if (entry.position <= (lower === undefined ? this.next : lower.end)) this.steps++;
  }

  #weighJump(entry: Entry<Item>): void {
    const { lower, higher } = entry;
    const far = distance(this.next, entry.position) > this.#rules.maxJump;
    const withLower = areCompany(lower, entry, this.#rules);
    const withHigher = areCompany(entry, higher, this.#rules);
    if (withLower && lower!.lone) this.#believe(lower!);
    // Ordinary disorder that creeps up on an old stray must not vouch for it.
    if (withHigher && higher!.lone && (far || higher!.loneSinceStep === this.steps)) this.#believe(higher!);
    if (far && !withLower && !withHigher) {
      this.#lone ??= new LoneJumps();
      this.#lone.add(entry, this.steps);
    } else {
      this.#trust(entry);
    }
  }

  #trust(entry: Entry<Item>): void {
    this.#trusted.add(entry);
    if (entry.end > this.frontier) this.frontier = entry.end;
  }

  #believe(entry: Entry<Item>): void {
    this.#removeLone(entry);
    this.#trust(entry);
  }

  #removeLone(entry: Entry<Item>): void {
    this.#lone!.remove(entry);
    if (this.#lone!.oldest === undefined) this.#lone = undefined;
  }

  #dropIfStray(entry: Entry<Item>): boolean {
    if (!entry.lone || entry.loneSinceStep === this.steps) return false;
    this.#unhold(entry);
    entry.drop(this.#handler, 'stray');
    return true;
  }

  #unhold(entry: Entry<Item>): void {
    this.#held.remove(entry);
    if (entry.lone) this.#removeLone(entry);
    else this.#trusted.remove(entry);
  }

  #noteOvertaken(entry: Entry<Item>, higher: Entry<Item>): void {
    if (higher.lone) return;
    entry.overtakenMs = higher.overtakenMs;
    const delayMs = Math.max(0, entry.arrivalMs - higher.overtakenMs);
    this.#adaptive?.learn(delayMs, false, entry.arrivalMs);
    this.#handler.reordered?.(delayMs, false, entry.item);
  }

  #enforceLimits(nowMs: number): void {
    const { gapTolerance, counter } = this.#rules;
    while (this.#trusted.size > gapTolerance) this.#giveUpLowestGap('tolerance', nowMs);
    while (this.holds && distance(this.next, this.frontier) >= counter.half) this.#giveUpLowestGap('capacity', nowMs);
  }

  #giveUpLowestGap(reason: GapReason, nowMs: number): void {
    const lowest = this.#held.lowest!;
    const count = exactDistance(this.next, lowest.position);
    this.#handler.gap?.(this.#rules.counter.numberAt(this.next), count, reason);
    this.history.giveUp(Number(count), lowest.overtakenMs, nowMs);
    this.next = lowest.position;
    this.#drain(nowMs);
  }

  #drain(nowMs: number): void {
    for (let entry = this.#held.lowest; entry !== undefined && entry.position <= this.next; entry = this.#held.lowest) {
      this.#unhold(entry);
      if (this.isBehind(entry)) entry.drop(this.#handler, 'duplicate');
      else this.#deliver(entry, nowMs);
    }
  }

  #deliver(entry: Entry<Item>, nowMs: number): void {
    this.history.deliver(distance(this.next, entry.end), entry.fingerprint);
    this.next = entry.end;
    if (entry.end > this.frontier) this.frontier = entry.end;
    if (entry.ends || entry.count > 0) this.closed = entry.ends;
    entry.deliver(this.#handler, nowMs);
  }
}
