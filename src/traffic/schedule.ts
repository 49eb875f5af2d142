import TinyQueue from 'tinyqueue';
import { seededRandom } from './random.js';

export interface Traffic {
  /** Datagrams a second, over all streams. */
  readonly rate: number;
  /** Over all streams, before loss and copies; Infinity for no end. */
  readonly count: number;
  readonly streams: number;
  /** Each gets every datagram, and has its own luck. */
  readonly paths: number;
  readonly jitterMs: number;
  readonly loss: number;
  readonly duplicate: number;
  readonly seed: number;
}

export interface Sending {
  readonly atMs: number;
  readonly stream: number;
  readonly seq: number;
  readonly path: number;
}

export class Tally {
  sent: number = 0;
  lost: number = 0;
  duplicated: number = 0;
}

/** What a bad network would make of numbered streams, by time of arrival. The same seed gives the same result. */
export function* schedule(traffic: Traffic, tally: Tally = new Tally()): Generator<Sending> {
  const random = seededRandom(traffic.seed);
  const underWay = new TinyQueue<Sending>([], (a, b) => a.atMs - b.atMs);
  for (let index = 0; index < traffic.count; index++) {
    const nowMs = (index * 1000) / traffic.rate;
    while (underWay.length > 0 && underWay.peek()!.atMs <= nowMs) yield underWay.pop()!;
    for (let path = 0; path < traffic.paths; path++) {
      const copies = random() < traffic.loss ? 0 : 1 + Number(random() < traffic.duplicate);
      tally.sent += copies;
      if (copies === 0) tally.lost++;
      if (copies === 2) tally.duplicated++;
      for (let copy = 0; copy < copies; copy++) {
        const atMs = nowMs + random() * traffic.jitterMs;
        underWay.push({ atMs, stream: index % traffic.streams, seq: Math.floor(index / traffic.streams), path });
      }
    }
  }
  while (underWay.length > 0) yield underWay.pop()!;
}
