import type { CapturedDatagram } from '../capture/capture.js';
import type { RouteConfig } from '../config/settings.js';
import { Header } from '../formats/format.js';
import { createFormat, PROTOCOL_NAMES } from '../formats/registry.js';
import { Datagram } from '../net/datagram.js';
import { distance, type Seq } from '../order/seq.js';
import { streamName } from '../route/stream-table.js';

/** The general formats come last: `binary` also fits RTP, for one, by accident. */
export const CANDIDATE_FORMATS: string[] = [...PROTOCOL_NAMES, 'json', 'msgpack', 'text', 'binary'];
const NEAR = 256;
const AS_GOOD = 0.9;
const LEAST_FIT = 0.1;

/** The candidate under which most of the sample counts up. */
export function bestFit(
  candidates: readonly RouteConfig[],
  sample: readonly CapturedDatagram[],
): RouteConfig | undefined {
  const fits = candidates.map((config) => fitOf(config, sample));
  const enough = Math.max(LEAST_FIT, ...fits.map((fit) => fit * AS_GOOD));
  return candidates.find((_, index) => fits[index]! >= enough);
}

/** The share of datagrams whose number is new, and near that of the one before in their stream. */
function fitOf(config: RouteConfig, sample: readonly CapturedDatagram[]): number {
  const format = createFormat(config.format, config);
  const header = new Header();
  const datagram = new Datagram();
  const streams = new Map<string, { last: Seq; count: number; seen: Set<Seq> }>();
  let judged = 0;
  let counting = 0;
  for (const { payload, from, fromPort, to, toPort } of sample) {
    header.clear();
    const verdict = format.read(payload, header);
    if (verdict === 'unsequenced' || verdict === 'sync' || (verdict === 'sequenced' && header.count === 0)) continue;
    judged++;
    if (verdict === 'malformed') continue;
    const name = streamName(
      config.streamBy,
      datagram.fill(payload, from, fromPort),
      header,
      format,
      to.withPort(toPort),
    );
    const stream = streams.get(name) ?? { last: header.seq, count: 1, seen: new Set([header.seq]) };
    streams.set(name, stream);
    const position = format.counter.locate(header.seq, stream.last);
    const near = Math.abs(distance(stream.last, position)) <= NEAR * stream.count;
    if (near && !stream.seen.has(position)) counting++;
    stream.seen.add(position);
    stream.last = position;
    stream.count = header.count;
  }
  return counting / Math.max(1, judged);
}
