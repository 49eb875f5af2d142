import type { Writable } from 'node:stream';
import type { Chunk } from '../chunk.js';
import type { Link, Receipt } from '../transport.js';

/** A link over a socket, a pipe or a terminal. */
export class StreamLink implements Link {
  readonly #stream: Writable;
  #pending: { chunk: Chunk; receipt: Receipt } | undefined = undefined;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  write(chunk: Chunk, receipt: Receipt): void {
    const stream = this.#stream;
    if (stream.writable) stream.write(chunk.content, this.#afterWrite);
    // Node first tries the write at once, and mostly it is over, for better or worse, when `write` returns.
    if (!stream.writable) receipt.returned(chunk);
    else if (stream.writableLength === 0) receipt.written(chunk);
    else this.#pending = { chunk, receipt };
  }

  /** Runs for the writes that were over at once too, hence the look at `writableLength`. */
  readonly #afterWrite = (error?: Error | null): void => {
    const pending = this.#pending;
    if (pending === undefined || error || !this.#stream.writable || this.#stream.writableLength > 0) return;
    this.#pending = undefined;
    pending.receipt.written(pending.chunk);
  };
}
