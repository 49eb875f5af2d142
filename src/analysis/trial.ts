import type { RouteConfig } from '../config/settings.js';
import { createLog } from '../log/log.js';
import type { Datagram } from '../net/datagram.js';
import { Route } from '../route/route.js';
import type { Departure, Sink } from '../route/sink.js';
import { type Inlet, RouteStats } from '../route/stats.js';
import { VirtualClock } from '../route/virtual-clock.js';
import { Distribution } from './distribution.js';

export interface TrialResult {
  readonly timeoutMs: number | 'auto';
  readonly late: number;
  /** Of the numbered datagrams that were forwarded or late. */
  readonly lateRatio: number;
  readonly meanHoldMs: number;
  readonly p99HoldMs: number;
}

/** What one timeout would have done: a real route on a virtual clock. */
export class Trial implements Sink {
  readonly #stats: RouteStats = new RouteStats();
  readonly #holdsMs: Distribution = new Distribution();
  readonly #route: Route;
  readonly #clock: VirtualClock;

  constructor(config: RouteConfig, inlets: readonly Inlet[]) {
    const silent = createLog('silent', () => {});
    this.#route = new Route({ ...config, late: 'drop' }, { inlets, outputs: [this], stats: this.#stats }, silent);
    this.#clock = new VirtualClock(this.#route);
  }

  receive(datagram: Datagram, path: number, timeMs: number): void {
    this.#clock.runUntil(timeMs);
    this.#route.receive(datagram, path, timeMs);
  }

  finish(): TrialResult {
    this.#clock.runUntil(Infinity);
    this.#route.end(this.#clock.nowMs);
    const { late } = this.#stats.dropped;
    const { mean, p99 } = this.#holdsMs.summary();
    const lateRatio = late / Math.max(1, late + this.#holdsMs.count);
    return { timeoutMs: this.#route.config.timeout, late, lateRatio, meanHoldMs: mean, p99HoldMs: p99 };
  }

  send({ seq, heldMs }: Departure): void {
    if (seq !== undefined) this.#holdsMs.add(heldMs);
  }

  announce(): void {}

  flush(): void {}
}
