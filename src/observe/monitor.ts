import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import type { RouteConfig } from '../config/settings.js';
import type { Facts } from '../diagnosis/check.js';
import { diagnose, worstFirst } from '../diagnosis/diagnose.js';
import { FindingLog } from '../diagnosis/finding-log.js';
import { RouteWatch } from '../diagnosis/route-watch.js';
import type { Log } from '../log/log.js';
import type { Finding } from '../page/status.js';
import type { Snapshot } from './snapshot.js';

const CHECK_EVERY_MS = 1000;
/** With very many routes the checks come less often, so that they stay a small share of a core. */
const REST_FOR_EACH_ROUTE_MS = 50;

export interface Monitored {
  readonly routes: readonly RouteConfig[];
  snapshot(): Promise<Snapshot>;
}

export interface Report {
  readonly io: string;
  readonly findings: Finding[];
  readonly routes: { readonly facts: Facts; readonly watch: RouteWatch }[];
}

/** Diagnoses a daemon's routes now and then, and logs what it finds. */
export class Monitor {
  readonly #daemon: Monitored;
  readonly #log: FindingLog;
  #watches: Map<string, RouteWatch> = new Map();
  #checkedMs: number = monotonicMs();
  #turn: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(daemon: Monitored, log: Log) {
    this.#daemon = daemon;
    this.#log = new FindingLog(log);
  }

  start(): void {
    const waitMs = Math.max(CHECK_EVERY_MS, this.#daemon.routes.length * REST_FOR_EACH_ROUTE_MS);
    this.#timer = setTimeout(async () => {
      await this.check();
      if (this.#timer !== undefined) this.start();
    }, waitMs);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Checks take turns, so that each sees later counts than the one before. */
  check(): Promise<Report> {
    const report = this.#turn.then(() => this.#check());
    this.#turn = report.catch(() => {});
    return report;
  }

  async #check(): Promise<Report> {
    const snapshot = await this.#daemon.snapshot();
    const nowMs = monotonicMs();
    const configs = new Map(this.#daemon.routes.map((config) => [config.name, config]));
    const routes: Report['routes'] = [];
    const findings: Finding[] = [];
    for (const now of snapshot.routes) {
      const config = configs.get(now.name);
      // A reload is under way.
      if (config === undefined) continue;
      await nextTurn();
      const watch = this.#watches.get(now.name) ?? new RouteWatch(config, this.#checkedMs);
      const facts = watch.look(config, now, nowMs);
      routes.push({ facts, watch });
      findings.push(...diagnose(facts));
    }
    this.#watches = new Map(routes.map(({ facts, watch }) => [facts.now.name, watch]));
    this.#checkedMs = nowMs;
    const sorted = worstFirst(findings);
    this.#log.update(sorted, nowMs);
    return { io: snapshot.io, findings: sorted, routes };
  }
}
