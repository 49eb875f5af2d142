import { REAL_CLOCK } from '../clock.js';
import { messageOf } from '../errors.js';
import type { IoPath } from '../listeners/io-path.js';
import type { Log } from '../log/log.js';
import { Output } from '../outputs/output.js';
import { OutputStats } from '../outputs/stats.js';
import type { Outlet, Transport } from '../outputs/transport.js';
import { Backoff } from '../outputs/transports/backoff.js';
import { createTransport } from '../outputs/transports/create.js';
import { sum } from '../sum.js';
import type { OutputPlan, RoutePlan } from './plan.js';

interface PooledOutput {
  readonly route: string;
  readonly plan: OutputPlan;
  readonly output: Output;
  /** Set while it queues, waiting for the output that it replaces. */
  waiting: Backoff | undefined;
  opening?: Promise<void>;
}

/** One thread's outputs, by the keys of their plans, and those still draining. */
export class OutputPool {
  /** Datagrams left in outputs whose own counters have gone with them. */
  reloadDropped: number = 0;
  readonly #io: IoPath;
  readonly #log: Log;
  readonly #open: Map<string, PooledOutput> = new Map();
  readonly #draining: Map<PooledOutput, Promise<number>> = new Map();

  constructor(io: IoPath, log: Log) {
    this.#io = io;
    this.#log = log;
  }

  get(key: string): Output {
    return this.#open.get(key)!.output;
  }

  /** Opens those that are missing. One that replaces another only queues for now, or the two would mix their order. */
  async provide(routes: readonly RoutePlan[]): Promise<void> {
    const earlier = [...this.#open.values(), ...this.#draining.keys()];
    for (const { config, outputs } of routes) {
      for (const plan of outputs.filter(({ key }) => !this.#open.has(key))) {
        const replaced = earlier.find((other) => other.route === config.name && other.plan.label === plan.label);
        const output = new Output(plan.spec, {
          route: config.name,
          log: this.#log.child({ route: config.name, output: plan.label }),
          stats: replaced?.output.stats ?? new OutputStats(),
          clock: REAL_CLOCK,
          createTransport: (outlet: Outlet): Transport =>
            createTransport(plan.spec, outlet, config.allow, this.#io.openUdpLink),
        });
        const waits = replaced !== undefined || plan.inheritsPort;
        this.#open.set(plan.key, { route: config.name, plan, output, waiting: waits ? new Backoff() : undefined });
        if (!waits) await output.open();
      }
    }
  }

  /** Drains and closes the others in the background, and then lets their successors open. */
  retireAllBut(routes: readonly RoutePlan[], drainTimeoutMs: number): void {
    const kept = new Set(routes.flatMap(({ outputs }) => outputs.map(({ key }) => key)));
    for (const [key, pooled] of this.#open) {
      if (kept.has(key)) continue;
      this.#open.delete(key);
      this.#draining.set(pooled, this.#retire(pooled, drainTimeoutMs));
    }
    for (const pooled of this.#open.values()) {
      if (pooled.waiting === undefined || pooled.opening !== undefined) continue;
      const before = [...this.#draining].filter(([other]) => other.plan.spec.url === pooled.plan.spec.url);
      pooled.opening = Promise.all(before.map(([, left]) => left)).then(() => this.#openLate(pooled));
    }
  }

  /** Drains and closes all, and returns how many datagrams were left. */
  async close(drainTimeoutMs: number): Promise<number> {
    const closing = [...this.#open.values()].map((pooled) => this.#close(pooled, drainTimeoutMs));
    const left = await Promise.all([...closing, ...this.#draining.values()]);
    return sum(left);
  }

  reopen(): void {
    for (const { output, waiting } of this.#open.values()) if (waiting === undefined) output.transport.reopen?.();
  }

  async #openLate(pooled: PooledOutput): Promise<void> {
    if (pooled.waiting === undefined) return;
    try {
      await pooled.output.open();
      pooled.waiting = undefined;
    } catch (error) {
      pooled.output.complain('cannot open; queueing and retrying', { cause: messageOf(error) });
      pooled.waiting?.retry(() => this.#openLate(pooled));
    }
  }

  async #retire(pooled: PooledOutput, drainTimeoutMs: number): Promise<number> {
    const left = await this.#close(pooled, drainTimeoutMs);
    this.#draining.delete(pooled);
    if (![...this.#open.values()].some(({ output }) => output.stats === pooled.output.stats))
      this.reloadDropped += left;
    return left;
  }

  async #close(pooled: PooledOutput, drainTimeoutMs: number): Promise<number> {
    const left = await pooled.output.close(drainTimeoutMs);
    pooled.waiting?.cancel();
    pooled.waiting = undefined;
    if (left > 0) pooled.output.log.error({ undelivered: left }, 'the output closed with datagrams undelivered');
    return left;
  }
}
