import { Chunk } from './chunk.js';

const CHUNK_BYTES = 64 * 1024;

/** The last frames that went to a consumer, for its next connection: it may not have read them. */
export class ResendBuffer {
  limitBytes: number;
  readonly #chunks: Chunk[] = [];
  #costBytes: number = 0;

  constructor(limitBytes: number) {
    this.limitBytes = limitBytes;
  }

  record(source: Chunk): void {
    for (let frame = source.first; frame < source.count; ) {
      const length = source.offsets[frame + 1]! - source.offsets[frame]!;
      if (!this.#chunks.at(-1)?.hasRoomFor(length)) this.#chunks.push(new Chunk(Math.max(CHUNK_BYTES, length)));
      const target = this.#chunks.at(-1)!;
      const { end } = target;
      frame = target.copyFrames(source, frame);
      this.#costBytes += target.end - end;
    }
    this.#trim();
  }

  /** What it has now. Later frames do not change the chunks returned. */
  snapshot(): Chunk[] {
    this.#trim();
    return this.#chunks.map((chunk) => chunk.view());
  }

  #trim(): void {
    for (let oldest = this.#chunks[0]; oldest !== undefined; oldest = this.#chunks[0]) {
      // The frame that straddles the limit stays, so that all of the last `limitBytes` are covered.
      const length = oldest.offsets[oldest.first + 1]! - oldest.start;
      if (this.#costBytes - length < this.limitBytes) return;
      this.#costBytes -= length;
      oldest.datagrams -= oldest.weights[oldest.first++]!;
      if (oldest.frames === 0) this.#chunks.shift();
    }
  }
}
