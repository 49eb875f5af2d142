import { Counter } from '../order/counter.js';
import type { Format, Header, Verdict } from './format.js';

const HEADER_BYTES = 12;

/** CME MDP 3.0. A packet does not name its channel, so a route is one channel and its listeners the A and B feeds. */
export const cmeMdp3: Format = {
  counter: Counter.ofBits(32),
  isMarketData: true,
  streamBy: [],
  read(payload: Buffer, header: Header): Verdict {
    if (payload.length < HEADER_BYTES) return header.malformed('shorter than an MDP 3.0 packet header');
    header.seq = payload.readUInt32LE(0);
    return 'sequenced';
  },
};
