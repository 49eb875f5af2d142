import { ByteOrder, DamagedCapture, type Frame, MAX_RECORD_BYTES, type RecordReader } from './frame.js';

const SECTION = 0x0a0d0d0a;
const INTERFACE = 1;
const OBSOLETE_PACKET = 2;
const SIMPLE_PACKET = 3;
const ENHANCED_PACKET = 6;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A block's type and length, and the length again at its end. */
const FRAMING_BYTES = 12;
const OPTION_RESOLUTION = 9;
const OPTION_OFFSET = 14;

interface Interface {
  readonly linkType: number;
  ticksPerSecond: bigint;
  offsetSeconds: bigint;
}

export class PcapngReader implements RecordReader {
  static forMagic(bytes: Buffer): PcapngReader | undefined {
    return bytes.readUInt32BE(0) === SECTION ? new PcapngReader() : undefined;
  }

  #order: ByteOrder = new ByteOrder(true);
  #interfaces: Interface[] = [];

  read(bytes: Buffer, onFrame: (frame: Frame) => void): number {
    if (bytes.length < FRAMING_BYTES) return 0;
    const type = this.#order.u32(bytes, 0);
    if (type === SECTION) {
      this.#order = new ByteOrder(bytes.readUInt32LE(8) === BYTE_ORDER_MAGIC);
      this.#interfaces = [];
    }
    const length = this.#order.u32(bytes, 4);
    if (length < FRAMING_BYTES || length > MAX_RECORD_BYTES) throw new DamagedCapture(`a block claims ${length} bytes`);
    if (bytes.length < length) return 0;
    if (this.#order.u32(bytes, length - 4) !== length) throw new DamagedCapture("a block's two lengths differ");
    const body = bytes.subarray(8, length - 4);
    if (type === INTERFACE) this.#interfaces.push(this.#interfaceOf(body));
    else if (type === SIMPLE_PACKET) onFrame(this.#simplePacket(body));
    else if (type === ENHANCED_PACKET || type === OBSOLETE_PACKET) onFrame(this.#packet(body, type));
    return length;
  }

  #interfaceOf(body: Buffer): Interface {
    const order = this.#order;
    if (body.length < 8) throw new DamagedCapture('an interface block is too short');
    const found: Interface = { linkType: order.u16(body, 0), ticksPerSecond: 1_000_000n, offsetSeconds: 0n };
    for (let at = 8; at + 4 <= body.length; at += 4 + ((order.u16(body, at + 2) + 3) & ~3)) {
      const code = order.u16(body, at);
      const value = body.subarray(at + 4, at + 4 + order.u16(body, at + 2));
      if (code === OPTION_OFFSET && value.length === 8) found.offsetSeconds = order.i64(value, 0);
      if (code === OPTION_RESOLUTION && value.length === 1) {
        found.ticksPerSecond = (value[0]! & 0x80 ? 2n : 10n) ** BigInt(value[0]! & 0x7f);
      }
    }
    return found;
  }

  #packet(body: Buffer, type: number): Frame {
    const order = this.#order;
    if (body.length < 20) throw new DamagedCapture('a packet block is too short');
    const { linkType, ticksPerSecond, offsetSeconds } = this.#interface(
      type === OBSOLETE_PACKET ? order.u16(body, 0) : order.u32(body, 0),
    );
    const ticks = (BigInt(order.u32(body, 4)) << 32n) | BigInt(order.u32(body, 8));
    const bytes = body.subarray(20, 20 + order.u32(body, 12));
    return {
      linkType,
      seconds: Number(ticks / ticksPerSecond + offsetSeconds),
      nanoseconds: Number(((ticks % ticksPerSecond) * 1_000_000_000n) / ticksPerSecond),
      bytes,
      cut: bytes.length < order.u32(body, 16),
    };
  }

  #simplePacket(body: Buffer): Frame {
    if (body.length < 4) throw new DamagedCapture('a packet block is too short');
    const length = this.#order.u32(body, 0);
    const bytes = body.subarray(4, 4 + length);
    return {
      linkType: this.#interface(0).linkType,
      seconds: undefined,
      nanoseconds: 0,
      bytes,
      cut: bytes.length < length,
    };
  }

  #interface(index: number): Interface {
    const found = this.#interfaces[index];
    if (found === undefined) throw new DamagedCapture(`a packet is from interface ${index}, which is not described`);
    return found;
  }
}
