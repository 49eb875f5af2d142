import { Counter } from '../order/counter.js';
import { u64be } from './binary.js';
import type { Format, Header, Verdict } from './format.js';
import { namePadded } from './values.js';

const HEADER_BYTES = 20;
const END_OF_SESSION = 0xffff;

/** Nasdaq's MoldUDP64. Heartbeats and the end of the session carry the next number. */
export const moldudp64: Format = {
  counter: Counter.ofBits(64),
  isMarketData: true,
  streamBy: ['id'],
  nameId: namePadded,
  read(payload: Buffer, header: Header): Verdict {
    if (payload.length < HEADER_BYTES) return header.malformed('shorter than a MoldUDP64 header');
    const count = payload.readUInt16BE(18);
    header.seq = u64be(payload, 10);
    header.ends = count === END_OF_SESSION;
    header.count = header.ends ? 0 : count;
    return header.addId(payload, 0, 10);
  },
};
