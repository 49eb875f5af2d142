interface Timed {
  readonly deadlineMs: number;
  expire(nowMs: number): void;
}

/** Jumps from deadline to deadline. What arrives exactly at a deadline is in time. */
export class VirtualClock {
  nowMs: number = 0;
  readonly #timed: Timed;

  constructor(timed: Timed) {
    this.#timed = timed;
  }

  /** Acts on the next deadline, if that comes before `untilMs`. */
  step(untilMs: number = Infinity): boolean {
    const { deadlineMs } = this.#timed;
    if (deadlineMs >= untilMs) return false;
    this.nowMs = Math.max(this.nowMs, deadlineMs);
    this.#timed.expire(this.nowMs);
    return true;
  }

  /** With Infinity, the clock stops at the last deadline. */
  runUntil(untilMs: number): void {
    while (this.step(untilMs));
    if (untilMs !== Infinity) this.nowMs = untilMs;
  }
}
