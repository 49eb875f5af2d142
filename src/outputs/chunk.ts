/** A frame counts as at least this long against a queue's limit, so that empty ones are bounded too. */
export const MIN_FRAME_COST_BYTES = 16;

/** Whole frames, back to back: the unit in which a queue grows and a link writes. */
export class Chunk {
  readonly bytes: Buffer;
  /** Frame `n` lies from `offsets[n]` to `offsets[n + 1]`. */
  readonly offsets: Int32Array;
  /** 1 for a frame that carries a datagram, 0 for an event. Only datagrams are counted. */
  readonly weights: Uint8Array;
  /** The frames from `first` up to `count` are still to go. */
  first: number = 0;
  count: number = 0;
  datagrams: number = 0;
  /** By frame, the counts in the `missed` notices among them. A notice that is dropped hands its count on. */
  notices: Map<number, number> | undefined = undefined;

  constructor(capacityBytes: number) {
    const frames = Math.ceil(capacityBytes / MIN_FRAME_COST_BYTES) + 1;
    this.bytes = Buffer.allocUnsafeSlow(capacityBytes);
    this.offsets = new Int32Array(frames + 1);
    this.weights = new Uint8Array(frames);
  }

  get start(): number {
    return this.offsets[this.first]!;
  }

  get end(): number {
    return this.offsets[this.count]!;
  }

  get frames(): number {
    return this.count - this.first;
  }

  get content(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  hasRoomFor(length: number): boolean {
    return this.count < this.weights.length && this.end + length <= this.bytes.length;
  }

  /** Makes room for a frame, and returns where it starts. */
  reserve(length: number, weight: number): number {
    const start = this.end;
    this.weights[this.count++] = weight;
    this.offsets[this.count] = start + length;
    this.datagrams += weight;
    return start;
  }

  /** Takes the notices before `endFrame` off the record, and returns their sum. */
  takeNotices(endFrame: number): number {
    let missed = 0;
    for (const [frame, count] of this.notices ?? []) {
      if (frame >= endFrame) break;
      missed += count;
      this.notices!.delete(frame);
    }
    return missed;
  }

  clear(): void {
    this.first = 0;
    this.count = 0;
    this.datagrams = 0;
    this.notices = undefined;
  }
}
