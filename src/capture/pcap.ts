import { ByteOrder, DamagedCapture, type Frame, MAX_RECORD_BYTES, type RecordReader } from './frame.js';

const FILE_HEADER_BYTES = 24;
const RECORD_HEADER_BYTES = 16;
const MICROSECOND_MAGIC = 0xa1b2c3d4;
const NANOSECOND_MAGIC = 0xa1b23c4d;
const NANOSECONDS_PER_TICK: Record<number, number> = { [MICROSECOND_MAGIC]: 1000, [NANOSECOND_MAGIC]: 1 };

export class PcapReader implements RecordReader {
  static forMagic(bytes: Buffer): PcapReader | undefined {
    const order = [true, false]
      .map((little) => new ByteOrder(little))
      .find((each) => each.u32(bytes, 0) in NANOSECONDS_PER_TICK);
    return order && new PcapReader(order, NANOSECONDS_PER_TICK[order.u32(bytes, 0)]!);
  }

  readonly #order: ByteOrder;
  readonly #nanosecondsPerTick: number;
  #linkType: number | undefined = undefined;

  private constructor(order: ByteOrder, nanosecondsPerTick: number) {
    this.#order = order;
    this.#nanosecondsPerTick = nanosecondsPerTick;
  }

  read(bytes: Buffer, onFrame: (frame: Frame) => void): number {
    const order = this.#order;
    if (this.#linkType === undefined) {
      if (bytes.length < FILE_HEADER_BYTES) return 0;
      // The upper half tells of a frame check sequence.
      this.#linkType = order.u32(bytes, 20) & 0xffff;
      return FILE_HEADER_BYTES;
    }
    if (bytes.length < RECORD_HEADER_BYTES) return 0;
    const captured = order.u32(bytes, 8);
    const end = RECORD_HEADER_BYTES + captured;
    if (end > MAX_RECORD_BYTES) throw new DamagedCapture(`a record claims ${captured} bytes`);
    if (bytes.length < end) return 0;
    onFrame({
      linkType: this.#linkType,
      seconds: order.u32(bytes, 0),
      nanoseconds: order.u32(bytes, 4) * this.#nanosecondsPerTick,
      bytes: bytes.subarray(RECORD_HEADER_BYTES, end),
      cut: captured < order.u32(bytes, 12),
    });
    return end;
  }
}
