import { isDeepStrictEqual } from 'node:util';
import type { IoPath } from '../listeners/io-path.js';
import { readSocketTable } from '../listeners/kernel-drops.js';
import type { Log } from '../log/log.js';
import type { MovedCounts, OutputSnapshot, RouteSnapshot, ShardSnapshot } from '../observe/snapshot.js';
import { type StreamsPage, type StreamsQuery, topStreams } from '../observe/streams.js';
import { Route } from '../route/route.js';
import { RouteStats } from '../route/stats.js';
import { ListenerPool, type PooledListener } from './listener-pool.js';
import { LiveRoute } from './live-route.js';
import { OutputPool } from './output-pool.js';
import type { OutputPlan, RoutePlan, ShardPlan } from './plan.js';

interface Running {
  readonly plan: RoutePlan;
  readonly live: LiveRoute;
  readonly stats: RouteStats;
  readonly listeners: PooledListener[];
}

/**
 * One thread's routes. Every method is async and takes plain data, so that a worker's shard is driven like this one.
 *
 * A change has three steps, and all shards finish one before any takes the next: `prepare` opens what is new
 * and may fail (then `abort`); `quiesce` reads the last of the sockets that go; `commit` switches over.
 */
export class Shard {
  readonly #log: Log;
  readonly #listeners: ListenerPool;
  readonly #outputs: OutputPool;
  #running: Running[] = [];
  #movedAway: MovedCounts[] = [];
  #next: ShardPlan | undefined = undefined;
  readonly #kernelDrops: WeakMap<PooledListener, number> = new WeakMap();

  constructor(io: IoPath, log: Log) {
    this.#log = log;
    this.#listeners = new ListenerPool(io, log);
    this.#outputs = new OutputPool(io, log);
  }

  async prepare(plan: ShardPlan): Promise<void> {
    this.#next = plan;
    await this.#listeners.provide(plan.routes);
    await this.#outputs.provide(plan.routes);
  }

  async abort(): Promise<void> {
    const routes = this.#running.map(({ plan }) => plan);
    this.#next = undefined;
    this.#listeners.closeAllBut(routes);
    this.#outputs.retireAllBut(routes, 0);
  }

  /** With nothing prepared, all sockets go. */
  async quiesce(): Promise<void> {
    await this.#listeners.stopAllBut(this.#next?.routes ?? []);
  }

  async commit(): Promise<void> {
    const { routes, allNames, drainTimeoutMs, logLevel } = this.#next!;
    const before = this.#running;
    const unchanged = before.filter(({ plan }) => routes.some((next) => sameRoute(plan, next)));
    this.#next = undefined;
    this.#log.level = logLevel;
    this.#listeners.closeAllBut(routes);
    for (const running of before) if (!unchanged.includes(running)) running.live.end();
    const leaving = before.filter(({ plan }) => !routes.some(({ config }) => config.name === plan.config.name));
    this.#movedAway = [...this.#movedAway, ...leaving.map((running) => this.#countsOf(running))].filter(({ name }) =>
      allNames.includes(name),
    );
    this.#outputs.retireAllBut(routes, drainTimeoutMs);
    this.#running = routes.map((plan) => {
      const old = before.find((running) => running.plan.config.name === plan.config.name);
      return old !== undefined && unchanged.includes(old) ? old : this.#start(plan, old?.stats ?? new RouteStats());
    });
  }

  /** Follows `quiesce`. Returns how many datagrams the outputs did not get out. */
  async close(drainTimeoutMs: number): Promise<number> {
    this.#readKernelDrops();
    this.#listeners.closeAllBut([]);
    for (const { live } of this.#running) live.end();
    return this.#outputs.close(drainTimeoutMs);
  }

  async reopenFiles(): Promise<void> {
    this.#outputs.reopen();
  }

  async snapshot(): Promise<ShardSnapshot> {
    this.#readKernelDrops();
    return {
      routes: this.#running.map((running) => this.#snapshotOf(running)),
      movedAway: this.#movedAway,
      reloadDropped: this.#outputs.reloadDropped,
    };
  }

  async streams(query: StreamsQuery): Promise<StreamsPage> {
    return topStreams(
      this.#running.map(({ live }) => live.route),
      query,
    );
  }

  #start(plan: RoutePlan, stats: RouteStats): Running {
    const { config } = plan;
    for (const { key } of plan.listeners) this.#listeners.sizeBuffer(key, config.receiveBuffer);
    for (const { key, spec } of plan.outputs) this.#outputs.get(key).resize(spec);
    const listeners = plan.listeners.map(({ key }) => this.#listeners.get(key));
    const outputs = plan.outputs.map(({ key }) => this.#outputs.get(key));
    const deadLetter = config.deadLetter && outputs.pop();
    const wiring = { inlets: listeners.map(({ inlet }) => inlet), outputs, deadLetter, stats };
    const route = new Route(config, wiring, this.#log.child({ route: config.name }));
    return {
      plan,
      stats,
      listeners,
      live: new LiveRoute(
        route,
        listeners.map(({ listener }) => listener),
      ),
    };
  }

  #countsOf({ plan, stats }: Running): MovedCounts {
    const outputs = Object.fromEntries(plan.outputs.map(({ key, label }) => [label, this.#outputs.get(key).stats]));
    return { name: plan.config.name, stats, outputs };
  }

  /** A closed socket has no row, and keeps its last count. */
  #readKernelDrops(): void {
    const byInode = new Map(readSocketTable().map(({ inode, drops }) => [inode, drops]));
    for (const pooled of this.#running.flatMap(({ listeners }) => listeners)) {
      const drops = byInode.get(pooled.inode ?? -1);
      if (drops !== undefined) this.#kernelDrops.set(pooled, drops);
    }
  }

  #snapshotOf({ plan, live, stats, listeners }: Running): RouteSnapshot {
    return {
      ...structuredClone(stats),
      name: plan.config.name,
      streams: live.route.streams.size,
      maxStreams: plan.config.maxStreams,
      timeoutMs: live.route.timeoutMs,
      listeners: listeners.map((pooled) => ({
        ...pooled.inlet,
        kernelDropped: (this.#kernelDrops.get(pooled) ?? 0) + pooled.listener.overflowedEarly,
      })),
      outputs: plan.outputs.map((output) => this.#outputSnapshot(output)),
    };
  }

  #outputSnapshot({ key, label, spec }: OutputPlan): OutputSnapshot {
    const { stats, transport, consumers } = this.#outputs.get(key);
    const queueLimitBytes = spec.queue * Math.max(1, consumers);
    return {
      ...structuredClone(stats),
      label,
      url: transport.boundUrl ?? spec.url,
      up: transport.up,
      consumers,
      queueLimitBytes,
    };
  }
}

function sameRoute(a: RoutePlan, b: RoutePlan): boolean {
  const keys = ({ listeners }: RoutePlan): string[] => listeners.map(({ key }) => key);
  return isDeepStrictEqual([a.config, keys(a)], [b.config, keys(b)]);
}
