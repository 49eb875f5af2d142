import { isDeepStrictEqual } from 'node:util';
import type { RouteConfig } from '../config/settings.js';
import type { HistoryPoint } from '../page/status.js';
import type { Facts, Silence } from './check.js';
import { type Mark, periodSince } from './period.js';
import type { RouteSnapshot } from './route-snapshot.js';

const MARK_EVERY_MS = 5000;
const RECENT_MS = 60_000;
const HISTORY_MS = 300_000;
const DATAGRAMS_FOR_A_PATTERN = 20;

type Point = Omit<HistoryPoint, 'secondsAgo'> & { readonly atMs: number };

/** Remembers a route's last minutes, and so turns its totals into recent counts. It has no clock. */
export class RouteWatch {
  #config: RouteConfig;
  /** Since the settings last changed: what went wrong under others says nothing about these. */
  #first: Mark;
  /** The oldest is where the recent period begins. */
  #marks: Mark[];
  #last: Mark;
  #points: Point[] = [];
  /** By listener, the look at which its count last rose. */
  #heard: Map<string, { received: number; atMs: number; forwarded: number }> = new Map();

  /** The route's counts were 0 at `startMs`. */
  constructor(config: RouteConfig, startMs: number) {
    this.#config = config;
    this.#first = { atMs: startMs };
    this.#marks = [this.#first];
    this.#last = this.#first;
  }

  look(config: RouteConfig, now: RouteSnapshot, nowMs: number): Facts {
    const mark = { atMs: nowMs, counts: now };
    if (config !== this.#config && !isDeepStrictEqual(config, this.#config)) {
      this.#first = mark;
      this.#marks = [mark];
    }
    this.#config = config;
    if (nowMs - this.#marks.at(-1)!.atMs >= MARK_EVERY_MS) {
      const point = pointSince(this.#marks.at(-1)!, now, nowMs);
      this.#points = [...this.#points.filter(({ atMs }) => nowMs - atMs <= HISTORY_MS), point];
      this.#marks.push(mark);
    }
    while (this.#marks.length > 2 && nowMs - this.#marks[1]!.atMs >= RECENT_MS) this.#marks.shift();
    const recent = periodSince(this.#marks[0]!, now, nowMs);
    const pattern = recent.received >= DATAGRAMS_FOR_A_PATTERN ? recent : periodSince(this.#first, now, nowMs);
    const silences = this.#silences(now, nowMs);
    this.#last = mark;
    return { config, now, recent, pattern, silences };
  }

  /** Up to the last look. */
  get history(): HistoryPoint[] {
    const { atMs: nowMs, counts } = this.#last;
    const present = counts === undefined ? [] : [pointSince(this.#marks.at(-2) ?? this.#first, counts, nowMs)];
    return [...this.#points.filter(({ atMs }) => atMs < nowMs), ...present].map(({ atMs, ...averages }) => ({
      secondsAgo: Math.round(nowMs - atMs) / 1000,
      ...averages,
    }));
  }

  #silences({ listeners, forwarded }: RouteSnapshot, nowMs: number): Map<string, Silence> {
    const before = { received: 0, atMs: this.#last.atMs, forwarded: this.#last.counts?.forwarded ?? 0 };
    this.#heard = new Map(
      listeners.map(({ url, received }) => {
        const heard = this.#heard.get(url) ?? before;
        return [url, heard.received === received ? heard : { received, atMs: nowMs, forwarded }];
      }),
    );
    return new Map(
      [...this.#heard].map(([url, heard]) => [url, { ms: nowMs - heard.atMs, forwarded: forwarded - heard.forwarded }]),
    );
  }
}

function pointSince(mark: Mark, now: RouteSnapshot, nowMs: number): Point {
  const { received = 0, forwarded = 0, lost = 0, expected = 0 } = mark.counts ?? {};
  const seconds = Math.max(1, nowMs - mark.atMs) / 1000;
  return {
    atMs: nowMs,
    receivedPerSecond: (now.received - received) / seconds,
    forwardedPerSecond: (now.forwarded - forwarded) / seconds,
    lossRatio: (now.lost - lost) / Math.max(1, now.expected - expected),
  };
}
