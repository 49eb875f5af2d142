import { AdaptiveTimeout } from './adaptive-timeout.js';
import { Entry } from './entry.js';
import type { EndReason, ItemFacts, ResequencerHandler } from './handler.js';
import type { Recollection } from './history.js';
import type { PathView } from './path-record.js';
import { Paths } from './paths.js';
import { checkedSeq, type ResequencerOptions, Rules } from './rules.js';
import { Run } from './run.js';
import { distance, type Seq } from './seq.js';
import { Suspects } from './suspects.js';
import { WaitingRoom } from './waiting-room.js';

const NO_FACTS: ItemFacts = {};

/**
 * Puts one stream in order. It has no clock and no timer: pass the time in, from any monotonic clock,
 * and call `expire` when `deadlineMs` comes.
 *
 * This class sees to the stream's life: its start, restarts and end (rules 3, 4, 7 and 10).
 * `Run` does the ordering in between.
 */
export class Resequencer<Item> {
  readonly #rules: Rules;
  readonly #handler: ResequencerHandler<Item>;
  readonly #adaptive: AdaptiveTimeout | undefined;
  /** A stream under way has either `starting` or `run`. */
  #starting: WaitingRoom<Item> | undefined = undefined;
  #run: Run<Item> | undefined = undefined;
  #suspects: Suspects<Item> | undefined = undefined;
  #paths: Paths | undefined = undefined;
  #lastArrivalMs: number = NaN;

  constructor(options: ResequencerOptions | Rules, handler: ResequencerHandler<Item>) {
    const rules = options instanceof Rules ? options : new Rules(options);
    this.#rules = rules;
    this.#handler = handler;
    this.#adaptive = rules.adaptive ? new AdaptiveTimeout(rules.timeoutMs, rules.maxTimeoutMs) : undefined;
  }

  /** False before the first item and after the stream has ended. */
  get active(): boolean {
    return this.#run !== undefined || this.#starting !== undefined;
  }

  /** The expected number, once the stream has started. */
  get expected(): Seq | undefined {
    return this.#run && this.#rules.counter.numberAt(this.#run.next);
  }

  /** The timeout in force; Infinity for no limit. */
  get timeoutMs(): number {
    return this.#adaptive === undefined ? this.#rules.timeoutMs : this.#adaptive.timeoutMs;
  }

  /** When `expire` is next needed, which may be at once; Infinity for never. Any call can change it. */
  get deadlineMs(): number {
    const run = this.#run;
    if (run === undefined) {
      if (this.#starting === undefined) return Infinity;
      return Math.min(this.#starting.firstArrivalMs + this.timeoutMs, this.#endDeadlineMs());
    }
    const deadlineMs = Math.min(run.deadlineMs, this.#endDeadlineMs());
    return this.#suspects === undefined ? deadlineMs : Math.min(deadlineMs, this.#suspects.deadlineMs(this.#waitMs()));
  }

  push(seq: Seq, item: Item, nowMs: number, facts: ItemFacts = NO_FACTS): void {
    const entry = Entry.take(checkedSeq(seq, 'seq'), item, nowMs, facts);
    this.#adaptive?.tick(nowMs);
    this.#admit(entry, nowMs);
    this.#lastArrivalMs = nowMs;
  }

  /** Acts on the deadlines up to `dueMs`. Pass an earlier time than now if input since then may be unread. */
  expire(nowMs: number, dueMs: number = nowMs): void {
    if (this.#starting !== undefined && this.#starting.firstArrivalMs + this.timeoutMs <= dueMs) this.#start(nowMs);
    this.#run?.expire(dueMs, nowMs);
    if (this.#suspects !== undefined && this.#suspects.deadlineMs(this.#waitMs()) <= dueMs) {
      this.#restart(nowMs);
      this.#run!.expire(dueMs, nowMs);
    }
    if (this.active && this.#endDeadlineMs() <= dueMs) this.end(nowMs, 'idle');
  }

  /** Takes one step towards holding less, for an owner that is short of memory. */
  shed(nowMs: number): void {
    if (this.#starting !== undefined) this.#start(nowMs);
    else if (this.#run?.holds) this.#run.shed('capacity', nowMs);
    else this.#settleSuspects(nowMs);
  }

  /** Flushes what is held, in order. The next `push` begins a new stream. */
  end(nowMs: number, reason: EndReason = 'shutdown'): void {
    if (!this.active) return;
    if (this.#starting !== undefined) this.#start(nowMs);
    this.#settleSuspects(nowMs);
    const run = this.#run!;
    run.flush(nowMs);
    this.#run = undefined;
    this.#paths = undefined;
    this.#handler.end?.(run.closed ? 'sender' : reason);
  }

  /** How long other evidence is waited for. A restart must be followed even with no timeout. */
  #waitMs(): number {
    return this.timeoutMs === Infinity ? this.#rules.resyncAfterMs : this.timeoutMs;
  }

  /** A stream that its sender has ended lingers, for repeats of the last datagram and for slower paths. */
  #endDeadlineMs(): number {
    const { idleTimeoutMs, resyncAfterMs } = this.#rules;
    if (!this.#run?.closed) return this.#lastArrivalMs + idleTimeoutMs;
    const lingerMs = this.#paths?.several ? Math.max(resyncAfterMs, this.#waitMs()) : this.#waitMs();
    return this.#lastArrivalMs + Math.min(lingerMs, idleTimeoutMs);
  }

  #admit(entry: Entry<Item>, nowMs: number): void {
    const run = this.#run;
    if (run === undefined) {
      this.#admitBeforeStart(entry, nowMs);
      return;
    }
    entry.placeAt(this.#rules.counter.locate(entry.seq, run.middle));
    const plain = this.#suspects === undefined && this.#paths === undefined && !run.closed;
    if (plain && !run.isBehind(entry)) run.accept(entry, nowMs);
    else this.#examine(entry, run, nowMs);
  }

  #admitBeforeStart(entry: Entry<Item>, nowMs: number): void {
    const { start, counter, gapTolerance, paths } = this.#rules;
    if (paths > 1) this.#paths ??= new Paths(this.#rules, this.#adaptive);
    if (start !== 'auto') {
      this.#run = new Run(this.#rules, this.#handler, this.#adaptive, start === 'first' ? entry.seq : start, nowMs);
      this.#admit(entry, nowMs);
      return;
    }
    const earlier = this.#starting;
    entry.placeAt(earlier === undefined ? entry.seq : counter.locate(entry.seq, earlier.middle));
    this.#paths?.observe(entry, earlier?.end ?? entry.position, this.#waitMs(), nowMs);
    const room = earlier ?? new WaitingRoom<Item>();
    this.#starting = room;
    room.add(entry, this.#handler);
    const nothingIsLower = room.lowest === 0 && !counter.wraps;
    if (nothingIsLower || room.size > gapTolerance || room.span >= counter.half) this.#start(nowMs);
  }

  #start(nowMs: number): void {
    const room = this.#starting!;
    this.#starting = undefined;
    this.#beginRun(room, nowMs);
  }

  #beginRun(room: WaitingRoom<Item>, nowMs: number): void {
    this.#run = new Run(this.#rules, this.#handler, this.#adaptive, room.lowest, room.firstArrivalMs);
    this.#run.adopt(room, nowMs);
  }

  #examine(entry: Entry<Item>, run: Run<Item>, nowMs: number): void {
    if (this.#suspects?.enough && run.isBehind(entry) && this.#suspects.contradictedBy(entry)) {
      // The sender has started over again before the first restart was due.
      this.#restart(nowMs);
      this.#admit(entry, nowMs);
      return;
    }
    const observed = this.#paths?.observe(entry, run.frontier, this.#waitMs(), nowMs);
    const view = this.#paths?.several ? observed : undefined;
    if (view === 'old-run' || (view === 'copy' && entry.count === 0)) entry.drop(this.#handler, 'duplicate');
    else if (run.isBehind(entry)) this.#examineBehind(entry, run, view, nowMs);
    else if (run.isOutlivedBy(entry) && this.#suspects === undefined) this.#beginNewStream(entry, nowMs);
    else this.#examineOnward(entry, run, nowMs);
  }

  #examineOnward(entry: Entry<Item>, run: Run<Item>, nowMs: number): void {
    const suspects = this.#suspects;
    if (suspects?.leadUpTo(entry)) {
      entry.copy = false;
      suspects.add(entry, this.#handler);
      return;
    }
    // Too few suspects for a restart must not keep numbers from a run that goes on.
    if (suspects !== undefined && !suspects.enough && suspects.end > run.next) this.#dismissSuspects(nowMs);
    const { path } = entry;
    const { steps } = run;
    run.accept(entry, nowMs);
    if (run.steps > steps && this.#suspects?.refutedByStep(path, this.#waitMs(), nowMs)) this.#dismissSuspects(nowMs);
  }

  #examineBehind(entry: Entry<Item>, run: Run<Item>, view: PathView | undefined, nowMs: number): void {
    const recalled = run.history.recall(distance(entry.position, run.next), entry.fingerprint, nowMs);
    // A heartbeat borrows the number of the data after it, so its payload always differs.
    const memory = recalled === 'other' && entry.count === 0 ? 'copy' : recalled;
    const wentBack = view === undefined ? memory === 'other' || memory === 'unknown' : view === 'back';
    const afterTheEnd = run.isOutlivedBy(entry);
    const silent = afterTheEnd || nowMs - this.#lastArrivalMs >= this.#rules.resyncAfterMs;
    if (afterTheEnd && (wentBack || (view === undefined && entry.position < run.start))) {
      this.#beginNewStream(entry, nowMs);
    } else if (this.#rules.followsRestarts && (wentBack || this.#resemblesRestart(entry, memory, view, silent))) {
      entry.copy = memory === 'copy';
      this.#suspects ??= new Suspects(this.#rules, run.start, silent);
      this.#suspects.add(entry, this.#handler);
    } else if (memory === 'given-up') {
      const delayMs = nowMs - run.history.overtakenMs;
      this.#adaptive?.learn(delayMs, true, nowMs);
      this.#handler.reordered?.(delayMs, true, entry.item);
      entry.drop(this.#handler, 'late');
    } else {
      entry.drop(this.#handler, memory === 'unknown' && view === undefined ? 'late' : 'duplicate');
    }
  }

  /** For an entry that is behind, but proves nothing by its payload. */
  #resemblesRestart(entry: Entry<Item>, memory: Recollection, view: PathView | undefined, silent: boolean): boolean {
    const copy = (view ?? memory) === 'copy';
    if (copy && silent && entry.count > 0) return true;
    const suspects = this.#suspects;
    if (suspects === undefined) return false;
    if (view === 'onward') return suspects.leadUpTo(entry);
    if (view === 'filling' && !suspects.paths.has(entry.path) && memory !== 'other') return false;
    return suspects.surround(entry, copy);
  }

  #beginNewStream(entry: Entry<Item>, nowMs: number): void {
    this.end(nowMs);
    this.#admit(entry, nowMs);
  }

  #settleSuspects(nowMs: number): void {
    if (this.#suspects?.enough) this.#restart(nowMs);
    else if (this.#suspects !== undefined) this.#dismissSuspects(nowMs);
  }

  #dismissSuspects(nowMs: number): void {
    const suspects = this.#suspects!;
    const run = this.#run!;
    this.#suspects = undefined;
    for (let entry = suspects.shift(); entry !== undefined; entry = suspects.shift()) {
      if (run.isBehind(entry)) entry.drop(this.#handler, entry.copy ? 'duplicate' : 'stray');
      else run.accept(entry, nowMs);
    }
  }

  #restart(nowMs: number): void {
    const suspects = this.#suspects!;
    const old = this.#run!;
    this.#suspects = undefined;
    // Early datagrams of the new run were taken for the old one's until the suspects grew past them.
    for (const entry of old.surrender((held) => suspects.claim(held))) suspects.add(entry, this.#handler);
    old.flush(nowMs);
    this.#paths?.restart(suspects.paths, old.next);
    this.#handler.reset?.(this.#rules.counter.numberAt(suspects.lowest));
    this.#beginRun(suspects, nowMs);
  }
}
