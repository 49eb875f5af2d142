import type { CapturedDatagram } from '../capture/capture.js';
import { Destinations } from '../capture/destinations.js';
import type { RouteConfig } from '../config/settings.js';
import { type Format, fingerprintOf, Header } from '../formats/format.js';
import { createFormat } from '../formats/registry.js';
import { AllowList } from '../net/allow-list.js';
import { Datagram } from '../net/datagram.js';
import type { Rules } from '../order/rules.js';
import { rulesOf } from '../route/route.js';
import { streamName } from '../route/stream-table.js';
import { StreamCensus, type StreamReport } from './stream-census.js';
import { Trial, type TrialResult } from './trial.js';

const TIMEOUTS_MS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000];
const LONG_TIMEOUTS_MS = [2000, 5000, 10_000];

export interface Findings {
  readonly format: string;
  readonly datagrams: number;
  readonly unsequenced: number;
  readonly malformed: number;
  /** Outside `--allow`, or beyond `--max-streams`. */
  readonly refused: number;
  readonly durationMs: number;
  readonly listeners: string[];
  readonly streams: StreamReport[];
  readonly timeouts: TrialResult[];
}

/** One pass over a capture: a census of each stream, and a trial of each timeout. */
export class Analysis {
  readonly #config: RouteConfig;
  readonly #format: Format;
  readonly #allow: AllowList;
  readonly #rules: Rules;
  readonly #destinations: Destinations = new Destinations();
  readonly #trials: Trial[];
  readonly #streams: Map<string, StreamCensus> = new Map();
  readonly #datagram: Datagram = new Datagram();
  readonly #header: Header = new Header();
  readonly #counts: Record<'datagrams' | 'unsequenced' | 'malformed' | 'refused', number> = {
    datagrams: 0,
    unsequenced: 0,
    malformed: 0,
    refused: 0,
  };
  #firstMs: number | undefined = undefined;
  #lastMs: number = 0;

  constructor(config: RouteConfig) {
    this.#config = config;
    this.#format = createFormat(config.format, config);
    this.#allow = new AllowList(config.allow);
    const patient = { ...config, timeout: Math.max(config.maxTimeout, config.resyncAfter), gapTolerance: 0 };
    this.#rules = rulesOf(patient, this.#format, Infinity);
    const own = config.timeout === 'auto' || config.timeout === 0 ? [] : [config.timeout];
    const fixed = new Set([...TIMEOUTS_MS, ...LONG_TIMEOUTS_MS.filter((ms) => ms <= config.maxTimeout), ...own]);
    const timeouts = [...[...fixed].sort((a, b) => a - b), 'auto' as const];
    this.#trials = timeouts.map((timeout) => new Trial({ ...config, timeout }, this.#destinations.inlets));
  }

  /** A datagram cut by the snap length still counts, if its number can be read. */
  add(captured: CapturedDatagram): void {
    const { timeMs, payload, from, fromPort } = captured;
    const datagram = this.#datagram.fill(payload, from, fromPort);
    const path = this.#destinations.pathOf(captured);
    this.#firstMs ??= timeMs;
    this.#lastMs = timeMs;
    this.#counts.datagrams++;
    for (const trial of this.#trials) trial.receive(datagram, path, timeMs);
    const header = this.#header;
    header.clear();
    const verdict = this.#allow.allows(from) ? this.#format.read(datagram.payload, header) : 'refused';
    if (verdict !== 'sequenced') {
      this.#counts[verdict === 'sync' ? 'unsequenced' : verdict]++;
      return;
    }
    header.path = path;
    header.fingerprint = fingerprintOf(datagram, this.#format);
    const name = streamName(
      this.#config.streamBy,
      datagram,
      header,
      this.#format,
      this.#destinations.inlets[path]!.url,
    );
    if (!this.#streams.has(name) && this.#streams.size < this.#config.maxStreams) {
      this.#streams.set(name, new StreamCensus(name, this.#rules));
    }
    const census = this.#streams.get(name);
    if (census === undefined) this.#counts.refused++;
    else census.add(header, timeMs);
  }

  finish(): Findings {
    return {
      format: this.#config.format,
      ...this.#counts,
      durationMs: Math.round(this.#lastMs - (this.#firstMs ?? 0)),
      listeners: this.#destinations.inlets.map(({ url }) => url),
      streams: [...this.#streams.values()].map((census) => census.finish()).sort((a, b) => b.received - a.received),
      timeouts: this.#trials.map((trial) => trial.finish()),
    };
  }
}
