import { collide } from '../config/conflicts.js';
import { socketsOf } from '../config/listen-url.js';
import type { Config } from '../config/load.js';
import type { IoPath } from '../listeners/io-path.js';
import { withBindTarget } from '../listeners/open.js';
import { checkBindable } from '../listeners/precheck.js';
import type { Log } from '../log/log.js';
import { type Placement, placeRoutes } from './placement.js';
import { type ListenerPlan, outputName, planRoute, type RoutePlan } from './plan.js';
import type { ShardApi } from './worker-protocol.js';

interface PlacedRoute extends RoutePlan, Placement {}

/** Takes all shards from the running config to another, or leaves them as they were. */
export class Rollout {
  readonly #shards: readonly ShardApi[];
  readonly #io: IoPath;
  readonly #log: Log;
  #running: PlacedRoute[] = [];
  #config: Config | undefined = undefined;

  constructor(shards: readonly ShardApi[], io: IoPath, log: Log) {
    this.#shards = shards;
    this.#io = io;
    this.#log = log;
  }

  async apply(config: Config): Promise<void> {
    const before = this.#running;
    const next = this.#place(config);
    const blocked = next.flatMap((route) => route.listeners.filter((listener) => this.#isBlocked(route, listener)));
    if (blocked.length > 0) await this.#vacateFor(blocked, next, config);
    try {
      await this.#prepare(next, config);
    } catch (error) {
      if (blocked.length > 0) await this.#restore(before);
      throw error;
    }
    await this.#commit(next, config);
    if (this.#shards.length > 1) for (const route of next) this.#logPlacement(route);
  }

  #place({ routes }: Config): PlacedRoute[] {
    const before = new Map(this.#running.map((route) => [route.config.name, route]));
    const placements = placeRoutes(routes, this.#shards.length, this.#io.sharing !== undefined, before);
    const running = this.#running.map(({ config }) => config);
    return routes.map((route) => {
      const { workers, whole } = placements.get(route.name)!;
      return { ...planRoute(route, whole === undefined, running), workers, whole };
    });
  }

  #isOpen(route: PlacedRoute, { key }: ListenerPlan): boolean {
    return this.#running.some(
      (old) => old.workers[0] === route.workers[0] && old.listeners.some((plan) => plan.key === key),
    );
  }

  #isBlocked(route: PlacedRoute, listener: ListenerPlan): boolean {
    const bound = this.#running.flatMap(({ listeners }) => listeners);
    return !this.#isOpen(route, listener) && bound.some(({ spec }) => collide(spec, listener.spec));
  }

  /**
   * A socket cannot be bound while the one that it replaces has the port. All else that can fail is tried first,
   * and then only those sockets are closed: their routes keep their streams, in case the rest fails after all.
   */
  async #vacateFor(blocked: ListenerPlan[], next: PlacedRoute[], config: Config): Promise<void> {
    const own = this.#running.flatMap(({ config }) => socketsOf(config.listen));
    for (const { spec } of blocked)
      await checkBindable(
        spec,
        own.filter(({ port }) => port === spec.port),
      );
    await this.#prepare(
      next.map((route) => ({ ...route, listeners: [] })),
      config,
    );
    const inTheWay = ({ spec }: ListenerPlan): boolean => blocked.some((plan) => collide(plan.spec, spec));
    const keys = this.#running.flatMap(({ listeners }) => listeners.filter(inTheWay).map(({ key }) => key));
    await Promise.all(this.#shards.map((shard) => shard.quiesce(keys)));
    await Promise.all(this.#shards.map((shard) => shard.vacate(keys)));
    this.#running = this.#running.map((route) => ({
      ...route,
      listeners: route.listeners.filter((plan) => !inTheWay(plan)),
    }));
  }

  async #restore(routes: PlacedRoute[]): Promise<void> {
    await this.#prepare(routes, this.#config!);
    await this.#commit(routes, this.#config!);
  }

  async #commit(routes: PlacedRoute[], config: Config): Promise<void> {
    await Promise.all(this.#shards.map((shard) => shard.quiesce()));
    await Promise.all(this.#shards.map((shard) => shard.commit()));
    this.#running = routes;
    this.#config = config;
  }

  async #prepare(routes: PlacedRoute[], { process }: Config): Promise<void> {
    const groups = await this.#bindGroups(routes).catch((error: unknown) => this.#abort(error));
    const prepared = await Promise.allSettled(
      this.#shards.map((shard, worker) => {
        const own = routes.filter(({ workers }) => workers.includes(worker));
        const withFds = own.map(({ config, outputs, listeners }) => ({
          config,
          outputs,
          listeners: listeners.map((plan) => ({ ...plan, sharedFd: groups.get(plan.key)?.[worker] })),
        }));
        return shard.prepare({
          routes: withFds,
          allNames: routes.map(({ config }) => config.name),
          allOutputNames: routes.flatMap(({ config, outputs }) =>
            outputs.map(({ label }) => outputName(config.name, label)),
          ),
          drainTimeoutMs: process.drainTimeout,
          logLevel: process.logLevel,
        });
      }),
    );
    const failure = prepared.find((outcome) => outcome.status === 'rejected');
    if (failure !== undefined) await this.#abort(failure.reason);
  }

  async #abort(cause: unknown): Promise<never> {
    await Promise.all(this.#shards.map((shard) => shard.abort()));
    throw cause;
  }

  async #bindGroups(routes: PlacedRoute[]): Promise<Map<string, number[]>> {
    const groups = new Map<string, number[]>();
    try {
      for (const route of routes.filter(({ whole }) => whole === undefined)) {
        for (const { key, spec } of route.listeners.filter((plan) => !this.#isOpen(route, plan))) {
          groups.set(
            key,
            await withBindTarget(spec, (target) => this.#io.sharing!.bindGroup(target, route.workers.length)),
          );
        }
      }
    } catch (error) {
      for (const fd of [...groups.values()].flat()) this.#io.sharing!.discard(fd);
      throw error;
    }
    return groups;
  }

  #logPlacement({ config, workers, whole }: PlacedRoute): void {
    if (whole === undefined) this.#log.info({ route: config.name, workers }, 'the route is spread over all workers');
    else
      this.#log.info({ route: config.name, worker: workers[0], reason: whole }, 'the route runs whole on one worker');
  }
}
