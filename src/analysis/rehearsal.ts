import type { CapturedDatagram } from '../capture/capture.js';
import { Destinations } from '../capture/destinations.js';
import type { RouteConfig } from '../config/settings.js';
import type { Facts } from '../diagnosis/check.js';
import { listenerSnapshot, routeSnapshot } from '../diagnosis/route-snapshot.js';
import { RouteWatch } from '../diagnosis/route-watch.js';
import { createFormat } from '../formats/registry.js';
import { Datagram } from '../net/datagram.js';
import { distance, type Seq } from '../order/seq.js';
import { Route } from '../route/route.js';
import type { Departure, Sink, StreamEvent } from '../route/sink.js';
import { RouteStats } from '../route/stats.js';
import { VirtualClock } from '../route/virtual-clock.js';

/** A stream's first datagram shows no sequence yet. It counts for little, unless streams have nothing else. */
const WEIGHT_OF_A_FIRST = 0.25;
/** A sender may repeat each datagram for safety. Beyond this, it is the content that repeats, and each one counts. */
const MOST_COPIES = 4;

/** What a real route did with a sample. The counts are of datagrams. */
export interface Rehearsal {
  /** Those that followed the one before without a gap or a reset, and those that could have. */
  readonly inSequence: number;
  readonly judged: number;
  /** Dropped although they were readable and no copy. */
  readonly discarded: number;
  /** Forwarded once for each of several listeners. */
  readonly repeated: number;
  readonly streams: number;
  readonly highestSeq: Seq;
  readonly facts: Facts;
}

class Judge implements Sink {
  inSequence: number = 0;
  judged: number = 0;
  repeated: number = 0;
  streams: number = 0;
  highestSeq: Seq = 0;
  /** By content, the listener that it was forwarded from. */
  readonly forwarded: Map<number, number> = new Map();
  /** The contents that were dropped as duplicates. */
  readonly duplicates: number[] = [];
  readonly #last: Map<string, { seq: Seq; count: number }> = new Map();
  readonly #streams: Map<string, 'in-sequence' | 'broken'> = new Map();

  send({ datagram, stream, seq = 0, reason }: Departure): void {
    if (reason === 'duplicate' && datagram.count > 0) this.duplicates.push(datagram.fingerprint());
    if (reason !== undefined || stream === undefined) return;
    const last = this.#last.get(stream);
    // The route lets a datagram overlap the one before, which a misread count does all the time.
    const overlaps = last !== undefined && seq > last.seq && distance(last.seq, seq) < last.count;
    const state = overlaps ? 'broken' : this.#streams.get(stream);
    this.#streams.set(stream, 'in-sequence');
    this.#last.set(stream, { seq, count: datagram.count });
    if (datagram.count === 0 && state !== 'broken') return;
    const content = datagram.fingerprint();
    const repeats = (this.forwarded.get(content) ?? datagram.path) !== datagram.path;
    this.forwarded.set(content, datagram.path);
    this.judged += state === undefined ? WEIGHT_OF_A_FIRST : 1;
    if (repeats) this.repeated++;
    else if (state === 'in-sequence') this.inSequence++;
    if (seq > this.highestSeq) this.highestSeq = seq;
  }

  announce({ type, stream }: StreamEvent): void {
    if (type === 'end') this.streams += Number(this.#streams.delete(stream));
    else this.#streams.set(stream, 'broken');
  }

  flush(): void {}
}

export function rehearse(config: RouteConfig, sample: readonly CapturedDatagram[]): Rehearsal {
  const judge = new Judge();
  const stats = new RouteStats();
  const destinations = new Destinations([]);
  const route = new Route(config, { inlets: destinations.inlets, outputs: [judge], deadLetter: judge, stats });
  const clock = new VirtualClock(route);
  const datagram = new Datagram();
  for (const captured of sample) {
    const { timeMs, payload, from, fromPort } = captured;
    clock.runUntil(timeMs);
    route.receive(datagram.fill(payload, from, fromPort), destinations.pathOf(captured), timeMs);
  }
  clock.runUntil(Infinity);
  route.end(clock.nowMs);

  // The A and B feeds of an exchange may differ in a sending time. Elsewhere, other content is other data.
  const falseCopies = createFormat(config.format, config).isMarketData
    ? 0
    : judge.duplicates.filter((content) => !judge.forwarded.has(content)).length;
  const tooManyCopies = judge.duplicates.length - stats.forwarded * MOST_COPIES * destinations.inlets.length;
  const discarded =
    Math.max(falseCopies, tooManyCopies) + stats.dropped.stray + stats.dropped.late + stats.dropped.stream_limit;
  const { inSequence, repeated, streams, highestSeq } = judge;
  const judged = judge.judged + discarded + stats.symptoms.malformed + stats.symptoms.unordered;
  const listeners = destinations.inlets.map((inlet) => listenerSnapshot(inlet));
  const facts = new RouteWatch(config, sample[0]!.timeMs).look(
    config,
    routeSnapshot(route, listeners, []),
    sample.at(-1)!.timeMs,
  );
  return { inSequence, judged, discarded, repeated, streams, highestSeq, facts };
}
