import type { Framing } from '../config/output-url.js';
import { Chunk, MIN_FRAME_COST_BYTES } from './chunk.js';
import { writeFrame } from './framing.js';
import type { OutputStats } from './stats.js';

const MAX_CHUNK_BYTES = 256 * 1024;
const MAX_SPARE_CHUNKS = 2;

/** Framed bytes waiting for one consumer. A chunk that is out for writing counts until it is released. */
export class FrameQueue {
  datagrams: number = 0;
  /** Room beyond the limit, for a large release. It shrinks as the queue empties. */
  extraBytes: number = 0;
  #limitBytes: number = 0;
  #chunkBytes: number = 0;
  readonly #framing: Framing;
  readonly #stats: OutputStats;
  readonly #chunks: Chunk[] = [];
  readonly #spare: Chunk[] = [];
  #bytes: number = 0;
  #frames: number = 0;

  constructor(limitBytes: number, framing: Framing, stats: OutputStats) {
    this.#framing = framing;
    this.#stats = stats;
    this.resize(limitBytes);
  }

  resize(limitBytes: number): void {
    this.#limitBytes = limitBytes;
    // A chunk being written cannot be dropped, so it must be a small part of the whole.
    this.#chunkBytes = Math.min(MAX_CHUNK_BYTES, Math.floor(limitBytes / 4));
    this.#spare.length = 0;
  }

  get waitingChunks(): number {
    return this.#chunks.length;
  }

  fits(length: number): boolean {
    const limitBytes = this.#limitBytes + this.extraBytes;
    return this.#bytes + length <= limitBytes && this.#frames * MIN_FRAME_COST_BYTES < limitBytes;
  }

  get waiting(): readonly Chunk[] {
    return this.#chunks;
  }

  push(body: Buffer, length: number, weight: number): void {
    let chunk = this.#chunks.length === 0 ? undefined : this.#chunks[this.#chunks.length - 1];
    if (chunk === undefined || !chunk.hasRoomFor(length)) {
      chunk = length > this.#chunkBytes ? new Chunk(length) : (this.#spare.pop() ?? new Chunk(this.#chunkBytes));
      this.#chunks.push(chunk);
    }
    this.#write(chunk, body, length, weight);
  }

  /** Adds a `missed` notice, after or before all that is waiting. */
  pushNotice(body: Buffer, length: number, count: number, where: 'back' | 'front'): void {
    if (where === 'back') {
      this.push(body, length, 0);
    } else {
      this.#chunks.unshift(new Chunk(length));
      this.#write(this.#chunks[0]!, body, length, 0);
    }
    const chunk = this.#chunks.at(where === 'back' ? -1 : 0)!;
    chunk.notices ??= new Map();
    chunk.notices.set(chunk.count - 1, count);
  }

  /** Drops the oldest waiting frame, and returns how many more datagrams the consumer must be told of. */
  dropOldest(): number {
    const chunk = this.#chunks[0]!;
    const { start } = chunk;
    const weight = chunk.weights[chunk.first++]!;
    const missed = weight + chunk.takeNotices(chunk.first);
    chunk.datagrams -= weight;
    this.#stats.dropped.overflow += weight;
    this.#account(start - chunk.start, -1, -weight);
    if (chunk.frames === 0) this.release(this.take()!);
    return missed;
  }

  take(): Chunk | undefined {
    return this.#chunks.shift();
  }

  putBack(chunk: Chunk): void {
    this.#chunks.unshift(chunk);
  }

  /** Counts one frame of a taken chunk as a datagram no longer, and returns its weight. */
  strike(chunk: Chunk, frame: number): number {
    const weight = chunk.weights[frame]!;
    chunk.weights[frame] = 0;
    chunk.datagrams -= weight;
    this.#account(0, 0, -weight);
    return weight;
  }

  /** A chunk that an abandoned write may still read must not be reused. */
  release(chunk: Chunk, reusable: boolean = true): void {
    this.#account(chunk.start - chunk.end, -chunk.frames, -chunk.datagrams);
    if (this.extraBytes > 0)
      this.extraBytes = Math.min(this.extraBytes, Math.max(this.#bytes, this.#frames * MIN_FRAME_COST_BYTES));
    if (!reusable || chunk.bytes.length !== this.#chunkBytes || this.#spare.length >= MAX_SPARE_CHUNKS) return;
    chunk.clear();
    this.#spare.push(chunk);
  }

  #write(chunk: Chunk, body: Buffer, length: number, weight: number): void {
    const start = chunk.reserve(length, weight);
    writeFrame(this.#framing, body, chunk.bytes, start, start + length);
    this.#account(length, 1, weight);
  }

  #account(bytes: number, frames: number, datagrams: number): void {
    this.#bytes += bytes;
    this.#frames += frames;
    this.datagrams += datagrams;
    this.#stats.queuedBytes += bytes;
    this.#stats.queuedDatagrams += datagrams;
  }
}
