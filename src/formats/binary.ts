import { UserError } from '../errors.js';
import { type Seq, toSeq } from '../order/seq.js';
import { counterOf, type Fields, type Format, type Header, MAX_ID_BYTES, type Verdict } from './format.js';
import { namePadded, setCount, setSeq, u64 } from './values.js';

const MAX_UDP_PAYLOAD_BYTES = 65_527;

interface Field {
  readonly offset: number;
  readonly length: number;
  readonly order: 'be' | 'le' | 'bytes';
}

function parseField(spec: string, bytesAllowed: boolean): Field {
  const match = /^(?:u(8)(?:be|le)?|u(16|24|32|64)(be|le)|bytes(\d+))@(\d+)$/.exec(spec.toLowerCase());
  const [, oneByte, bits = oneByte, order = 'be', bytes, offset] = match ?? [];
  if (match === null || (bytes !== undefined && !bytesAllowed)) {
    throw new UserError(
      `"${spec}" is not a field of --format binary. Write u8, u16, u24, u32 or u64, then be or le, ` +
        `then @ and the offset: u32be@0${bytesAllowed ? '; or bytes10@0' : ''}`,
    );
  }
  const length = bytes === undefined ? Number(bits) / 8 : Number(bytes);
  if (length === 0 || length > MAX_ID_BYTES) throw new UserError(`"${spec}": an id takes 1 to ${MAX_ID_BYTES} bytes`);
  if (Number(offset) + length > MAX_UDP_PAYLOAD_BYTES) {
    throw new UserError(`"${spec}" lies beyond any datagram. Offsets count bytes from the start of the UDP payload`);
  }
  return { offset: Number(offset), length, order: bytes === undefined ? (order as 'be' | 'le') : 'bytes' };
}

function readInteger(bytes: Buffer, offset: number, { length, order }: Field): Seq {
  if (length < 8) return order === 'be' ? bytes.readUIntBE(offset, length) : bytes.readUIntLE(offset, length);
  return order === 'be' ? u64be(bytes, offset) : u64le(bytes, offset);
}

export function u64be(bytes: Buffer, offset: number): Seq {
  return u64(bytes.readUInt32BE(offset), bytes.readUInt32BE(offset + 4));
}

export function u64le(bytes: Buffer, offset: number): Seq {
  return u64(bytes.readUInt32LE(offset + 4), bytes.readUInt32LE(offset));
}

function lowBits(value: Seq, bits: number): Seq {
  return typeof value === 'number' ? value % 2 ** bits : toSeq(BigInt.asUintN(bits, value));
}

export function binary({ seqField = 'u32be@0', streamField, countField, seqBits, seqRange }: Fields): Format {
  const seq = parseField(seqField, false);
  const id = streamField === undefined ? undefined : parseField(streamField, true);
  const count = countField === undefined ? undefined : parseField(countField, false);
  const bits = seqBits ?? seq.length * 8;
  if (bits > seq.length * 8) {
    throw new UserError(`--seq-bits ${bits} is wider than ${seqField}. Leave it out, or name a wider field`);
  }
  if (seqRange !== undefined && seqRange[1] >= 2 ** bits) {
    throw new UserError(`--seq-range goes beyond what ${seqField} can hold. Lower it, or name a wider field`);
  }
  const counter = counterOf({ seqBits: bits, seqRange });
  const minLength = Math.max(...[seq, id, count].map((field) => (field ? field.offset + field.length : 0)));
  const tooShort = `shorter than the ${minLength} bytes that its fields need`;
  return {
    counter,
    streamBy: id === undefined ? ['source'] : ['id'],
    ...(id !== undefined && {
      nameId: (bytes: Buffer): string => (id.order === 'bytes' ? namePadded(bytes) : String(readInteger(bytes, 0, id))),
    }),
    read(payload: Buffer, header: Header): Verdict {
      if (payload.length < minLength) return header.malformed(tooShort);
      const value = readInteger(payload, seq.offset, seq);
      if (setSeq(header, seqBits === undefined ? value : lowBits(value, seqBits), counter) === 'malformed')
        return 'malformed';
      if (id !== undefined) header.addId(payload, id.offset, id.length);
      return count === undefined ? 'sequenced' : setCount(header, readInteger(payload, count.offset, count));
    },
  };
}
