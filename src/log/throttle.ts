const QUIET_MS = 10_000;

/** Keeps something that may happen for every datagram to one log line in ten seconds. */
export class Throttle {
  /** How often it happened since the line before; valid after `admits` said yes. */
  times: number = 0;
  #pending: number = 0;
  #lastMs: number = -Infinity;

  admits(nowMs: number): boolean {
    this.#pending++;
    if (nowMs - this.#lastMs < QUIET_MS) return false;
    this.#lastMs = nowMs;
    this.times = this.#pending;
    this.#pending = 0;
    return true;
  }
}
