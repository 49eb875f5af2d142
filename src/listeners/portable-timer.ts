import { monotonicMs } from '../clock.js';
import type { Timer } from './io-path.js';

/** On Node's timers, which count whole milliseconds. */
export class PortableTimer implements Timer {
  readonly #fire: () => void;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(fire: () => void) {
    this.#fire = fire;
  }

  /** Timers may run a millisecond over, so a long wait stops short and is topped up. */
  at(dueMs: number): void {
    this.cancel();
    const check = (): void => (monotonicMs() < dueMs ? this.at(dueMs) : this.#fire());
    this.#timer = setTimeout(check, Math.max(1, Math.floor(dueMs - monotonicMs())));
  }

  every(periodMs: number): void {
    this.cancel();
    this.#timer = setInterval(this.#fire, Math.floor(periodMs));
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }

  close(): void {
    this.cancel();
  }
}
