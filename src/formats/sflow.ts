import { hostAt } from '../net/host.js';
import { Counter } from '../order/counter.js';
import type { Format, Header, Verdict } from './format.js';

const AGENT = 8;
const AGENT_BYTES_BY_TYPE: Record<number, 4 | 16> = { 1: 4, 2: 16 };

/** sFlow version 5. The id is the agent's address and the sub-agent. */
export const sflow: Format = {
  counter: Counter.ofBits(32),
  streamBy: ['id'],
  nameId: (id: Buffer): string => `${hostAt(id, 0, id.length === 8 ? 4 : 16).text}/${id.readUInt32BE(id.length - 4)}`,
  read(payload: Buffer, header: Header): Verdict {
    if (payload.length < AGENT || payload.readUInt32BE(0) !== 5) return header.malformed('not sFlow version 5');
    const agentBytes = AGENT_BYTES_BY_TYPE[payload.readUInt32BE(4)];
    if (agentBytes === undefined) return header.malformed('the sFlow agent address is neither IPv4 nor IPv6');
    if (payload.length < AGENT + agentBytes + 8) return header.malformed('shorter than an sFlow header');
    header.seq = payload.readUInt32BE(AGENT + agentBytes + 4);
    return header.addId(payload, AGENT, agentBytes + 4);
  },
};
