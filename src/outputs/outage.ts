import { monotonicMs } from '../clock.js';
import type { OutputSpec } from '../config/output-url.js';

const SILENCES: Partial<Record<OutputSpec['transport'], string>> = {
  'tcp-listen': 'no consumer is connected',
  rist: 'no RTCP comes from the receiver',
  file: 'the pipe has no reader',
};

export interface Outage {
  readonly cause: string;
  /** There has been an error, and not just silence. */
  readonly failed: boolean;
  readonly ms: number;
}

/** Remembers since when an output has been down, and why. */
export class OutageTracker {
  readonly #silence: string;
  #down: { sinceMs: number; cause?: string } | undefined = undefined;
  #frozen: boolean = false;

  constructor(transport: OutputSpec['transport']) {
    this.#silence = SILENCES[transport] ?? 'no answer';
  }

  get current(): Outage | undefined {
    if (this.#down === undefined) return undefined;
    const { sinceMs, cause } = this.#down;
    return { cause: cause ?? this.#silence, failed: cause !== undefined, ms: monotonicMs() - sinceMs };
  }

  note(up: boolean): void {
    if (!this.#frozen) this.#down = up ? undefined : (this.#down ?? { sinceMs: monotonicMs() });
  }

  /** Without a cause, it forgets the last one. */
  fail(cause?: string): void {
    if (!this.#frozen) this.#down = { sinceMs: this.#down?.sinceMs ?? monotonicMs(), cause };
  }

  /** Closing an output is no outage, so it stays as it last was. */
  freeze(up: boolean): void {
    this.note(up);
    this.#frozen = true;
  }
}
