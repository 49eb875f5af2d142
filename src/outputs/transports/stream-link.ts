import type { Writable } from 'node:stream';
import type { Chunk } from '../chunk.js';
import type { Link, Receipt } from '../transport.js';

/** A link over a socket, a pipe or a terminal. */
export class StreamLink implements Link {
  readonly #stream: Writable;
  readonly #stallTimeoutMs: number;
  #pending: { chunk: Chunk; receipt: Receipt; stall: NodeJS.Timeout | undefined } | undefined = undefined;

  /** A write that waits longer than `stallTimeoutMs` destroys the stream; 0 lets it wait. */
  constructor(stream: Writable, stallTimeoutMs: number) {
    this.#stream = stream;
    this.#stallTimeoutMs = stallTimeoutMs;
    stream.once('close', () => clearTimeout(this.#pending?.stall));
  }

  write(chunk: Chunk, receipt: Receipt): void {
    const stream = this.#stream;
    if (stream.writable) stream.write(chunk.content, this.#afterWrite);
    // Node first tries the write at once, and mostly it is over, for better or worse, when `write` returns.
    if (!stream.writable) {
      receipt.returned(chunk);
    } else if (stream.writableLength === 0) {
      receipt.written(chunk);
    } else {
      const stall = this.#stallTimeoutMs === 0 ? undefined : setTimeout(() => this.#stalled(), this.#stallTimeoutMs);
      this.#pending = { chunk, receipt, stall };
    }
  }

  /** Runs for the writes that were over at once too, hence the look at `writableLength`. */
  readonly #afterWrite = (error?: Error | null): void => {
    const pending = this.#pending;
    if (pending === undefined || error || !this.#stream.writable || this.#stream.writableLength > 0) return;
    clearTimeout(pending.stall);
    this.#pending = undefined;
    pending.receipt.written(pending.chunk);
  };

  #stalled(): void {
    this.#stream.destroy(new Error(`it took nothing for ${this.#stallTimeoutMs} ms (stallTimeout)`));
  }
}
