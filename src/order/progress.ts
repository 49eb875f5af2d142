import type { Entry } from './entry.js';
import { CLEAR_LEAD, OUTAGE_IN_INTERVALS } from './thresholds.js';
import type { Timing } from './timing.js';

/** Few enough to learn within a run's first timeout. */
const ADVANCES_AVERAGED = 8;
/** Skips are about exponential, so one in twenty is longer than this many times their mean. */
const USUAL_SKIPS = 3;

/** A run's signs of life. They are the evidence against any datagram that does not fit the run. */
export class Progress {
  readonly startedMs: number;
  /** How many datagrams the run has taken, and when the last. */
  taken: number = 0;
  takenMs: number;
  /** How many numbers those covered. */
  numbers: number = 0;
  /** When it last took one beyond all the others. Silence counts from here: copies and stragglers do not end it. */
  advancedMs: number;
  /** When it last advanced after an outage. */
  resumedMs: number = -Infinity;
  readonly #timing: Timing;
  #windowStartMs: number;
  #windowNumbers: number = 0;
  #earlierPace: number = 0;
  /** How many numbers an advance skips, on average. */
  #meanSkip: number = 0;

  constructor(timing: Timing, startedMs: number) {
    this.#timing = timing;
    this.startedMs = startedMs;
    this.takenMs = startedMs;
    this.advancedMs = startedMs;
    this.#windowStartMs = startedMs;
  }

  /** How many numbers the sender has lately sent within one timeout, which is how far they can overtake each other. */
  get pace(): number {
    return Math.max(this.#windowNumbers, this.#earlierPace);
  }

  /** How far beyond the highest so far the sender's next datagram may well be. */
  get stride(): number {
    return USUAL_SKIPS * (this.#meanSkip + this.#timing.rules.step);
  }

  note(entry: Entry<unknown>, advances: boolean): void {
    const { arrivalMs, skipped } = entry;
    if (advances) {
      this.#meanSkip += (Math.min(skipped, this.pace) - this.#meanSkip) / ADVANCES_AVERAGED;
      if (this.isInOutage(arrivalMs)) this.resumedMs = arrivalMs;
      this.advancedMs = arrivalMs;
    }
    if (arrivalMs - this.#windowStartMs > this.#timing.disorderMs) {
      // A window that an outage cut short must not erase the pace.
      this.#earlierPace = Math.max(this.#windowNumbers, Math.floor(this.#earlierPace / 2));
      this.#windowStartMs = arrivalMs;
      this.#windowNumbers = 0;
    }
    this.#windowNumbers += entry.count;
    this.numbers += entry.count;
    this.takenMs = arrivalMs;
    entry.takenBefore = ++this.taken;
  }

  isPaused(nowMs: number): boolean {
    return nowMs - this.advancedMs >= this.#timing.pauseMs;
  }

  /** Paused, and for much longer than is usual for this sender. */
  isInOutage(nowMs: number): boolean {
    return this.isPaused(nowMs) && nowMs - this.advancedMs >= OUTAGE_IN_INTERVALS * this.meanIntervalMs;
  }

  get meanIntervalMs(): number {
    return (this.advancedMs - this.startedMs) / Math.max(1, this.taken - 1);
  }

  takenSince(entry: Entry<unknown>): number {
    return this.taken - entry.takenBefore;
  }

  /** Whether the run has advanced so long after the entry came that disorder does not explain it. */
  wentOnAfter(entry: Entry<unknown>): boolean {
    return this.advancedMs > entry.arrivalMs + this.#timing.disorderMs;
  }

  /** Whether the run is alive in spite of `size` datagrams that do not fit it, of which `oldest` came first. */
  contradicts(oldest: Entry<unknown>, size: number): boolean {
    const taken = this.takenSince(oldest);
    return this.wentOnAfter(oldest)
      ? CLEAR_LEAD * taken > size
      : size === 1 && (taken > 1 || (taken === 1 && this.advancedMs >= oldest.arrivalMs));
  }
}
