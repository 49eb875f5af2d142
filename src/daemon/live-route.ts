import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import type { Receiver } from '../listeners/io-path.js';
import type { Listener } from '../listeners/listener.js';
import type { Datagram } from '../net/datagram.js';
import type { Route } from '../route/route.js';

/** When many streams fall due together, the sockets get a turn after this many. */
const STREAMS_PER_TURN = 4000;

/** A route on the real clock, with the one timer that serves all its streams. */
export class LiveRoute implements Receiver {
  readonly route: Route;
  #listeners: readonly Listener[] = [];
  #timer: NodeJS.Timeout | undefined = undefined;
  /** -Infinity while expiring, and after the end: nothing sets the timer then. */
  #timerDueMs: number = Infinity;
  #ended: boolean = false;

  constructor(route: Route) {
    this.route = route;
  }

  /** The listeners by path. A path whose listener has gone is empty. */
  listenTo(listeners: readonly (Listener | undefined)[]): void {
    this.#listeners = listeners.filter((listener) => listener !== undefined);
    for (const [path, listener] of listeners.entries()) listener?.feed(this, path);
    this.flush();
  }

  receive(datagram: Datagram, path: number, nowMs: number): void {
    this.route.receive(datagram, path, nowMs);
  }

  flush(): void {
    this.route.flush();
    const { deadlineMs } = this.route;
    if (deadlineMs >= this.#timerDueMs) return;
    this.#timerDueMs = deadlineMs;
    clearTimeout(this.#timer);
    this.#wait();
  }

  end(): void {
    this.#ended = true;
    this.#timerDueMs = -Infinity;
    clearTimeout(this.#timer);
    this.route.end(monotonicMs());
    this.route.flush();
  }

  /** Timers count whole milliseconds and may run one over, so a long wait stops short and is topped up. */
  readonly #wait = (): void => {
    const leftMs = this.#timerDueMs - monotonicMs();
    if (leftMs > 0) {
      this.#timer = setTimeout(this.#wait, Math.max(1, Math.floor(leftMs)));
      return;
    }
    this.#timerDueMs = -Infinity;
    // An immediate runs between two rounds of socket reads, which `caughtUp` relies on.
    setImmediate(() => this.#expire());
  };

  /** After a pause, the missing datagram may be waiting in a socket. */
  async #expire(): Promise<void> {
    const dueMs = monotonicMs();
    await Promise.all(this.#listeners.map((listener) => listener.caughtUp()));
    while (!this.#ended) {
      this.route.expire(monotonicMs(), dueMs, STREAMS_PER_TURN);
      const done = this.route.deadlineMs > dueMs;
      if (done) this.#timerDueMs = Infinity;
      this.flush();
      if (done) return;
      await nextTurn();
    }
  }
}
