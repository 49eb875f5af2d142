import type { AdaptiveTimeout } from './adaptive-timeout.js';
import type { Entry } from './entry.js';
import { PathRecord, type PathView } from './path-record.js';
import type { Rules } from './rules.js';
import { distance, type Seq } from './seq.js';

/** A path that has missed this many of the stream's datagrams in a silence was down, not slow. */
const MISSED_WHILE_DOWN = 3;

interface Path {
  record: PathRecord | undefined;
  /** Set while the path may still bring a run that the stream has left. */
  oldRun: { readonly record: PathRecord; readonly end: Seq; leftMs: number } | undefined;
  lastArrivalMs: number;
  lastArrivalCount: number;
  heartbeatPosition: Seq;
  heartbeats: number;
}

/**
 * Redundant paths. However far a path lags, its own numbers go up; only a restart makes them go back.
 * So each path is judged against what it has brought itself, never against what went out.
 */
export class Paths {
  readonly #rules: Rules;
  readonly #adaptive: AdaptiveTimeout | undefined;
  readonly #paths: Map<number, Path> = new Map();
  #arrivals: number = 0;
  /** One number at a time is timed across the paths, so that `timeout auto` covers their skew before a loss needs it. */
  #probe: { position: Seq; path: number; arrivalMs: number } | undefined = undefined;

  constructor(rules: Rules, adaptive: AdaptiveTimeout | undefined) {
    this.#rules = rules;
    this.#adaptive = adaptive;
  }

  get several(): boolean {
    return this.#paths.size > 1;
  }

  /** Notes an arrival. `frontier` is the top of the stream's present run. */
  observe(entry: Entry<unknown>, frontier: Seq, waitMs: number, nowMs: number): PathView | 'old-run' {
    const path = this.#path(entry.path);
    const old = path.oldRun !== undefined && this.#isOfOldRun(path, entry, frontier, waitMs, nowMs);
    path.lastArrivalMs = nowMs;
    path.lastArrivalCount = ++this.#arrivals;
    if (old) return 'old-run';
    if (entry.count === 0) return this.#viewHeartbeat(path, entry);
    // A stray far ahead must not make all that follows on its path look like a step back.
    if (distance(frontier, entry.position) > this.#rules.maxJump) return 'onward';
    if (this.#adaptive !== undefined) this.#timeSkew(entry, frontier, nowMs);
    const view = path.record?.view(entry.position, entry.fingerprint, nowMs) ?? 'onward';
    path.record ??= new PathRecord(this.#rules, entry.position, nowMs);
    path.record.note(entry.position, entry.fingerprint);
    return view;
  }

  /** The stream has restarted on the evidence of `turned`; the other paths have that still to come. */
  restart(turned: ReadonlyMap<number, PathRecord>, oldEnd: Seq): void {
    for (const [index, path] of this.#paths) {
      if (turned.has(index)) {
        path.oldRun = undefined;
        path.record = turned.get(index);
      } else if (path.record !== undefined) {
        path.oldRun = { record: path.record, end: oldEnd, leftMs: Infinity };
        path.record = undefined;
      }
    }
    this.#probe = undefined;
  }

  #path(index: number): Path {
    let path = this.#paths.get(index);
    if (path === undefined) {
      path = {
        record: undefined,
        oldRun: undefined,
        lastArrivalMs: NaN,
        lastArrivalCount: 0,
        heartbeatPosition: 0,
        heartbeats: 0,
      };
      this.#paths.set(index, path);
    }
    return path;
  }

  #isOfOldRun(path: Path, entry: Entry<unknown>, frontier: Seq, waitMs: number, nowMs: number): boolean {
    const { maxJump, resyncAfterMs, counter } = this.#rules;
    const oldRun = path.oldRun!;
    if (nowMs - oldRun.leftMs > waitMs) {
      path.oldRun = undefined;
      return false;
    }
    const position = counter.locate(entry.seq, oldRun.record.highest);
    const view = oldRun.record.view(position, entry.fingerprint, nowMs);
    const fromNewRun = Math.abs(distance(frontier, entry.position));
    const silent = nowMs - path.lastArrivalMs >= resyncAfterMs;
    const wasDown = silent && this.#arrivals - path.lastArrivalCount >= MISSED_WHILE_DOWN;
    let old: boolean;
    if (view === 'back' || distance(oldRun.end, position) > maxJump) old = false;
    else if (oldRun.leftMs !== Infinity) old = Math.abs(distance(oldRun.record.highest, position)) < fromNewRun;
    else old = view === 'copy' ? !silent : !(wasDown && fromNewRun <= maxJump);
    if (!old) oldRun.leftMs = Math.min(oldRun.leftMs, nowMs);
    else if (entry.count > 0) oldRun.record.note(position, entry.fingerprint);
    return old;
  }

  /** Heartbeats repeat their number, so the nth on one path is a copy of the nth on another. */
  #viewHeartbeat(path: Path, entry: Entry<unknown>): PathView {
    path.heartbeats = path.heartbeatPosition === entry.position ? path.heartbeats + 1 : 1;
    path.heartbeatPosition = entry.position;
    for (const other of this.#paths.values()) {
      if (other !== path && other.heartbeatPosition === entry.position && other.heartbeats >= path.heartbeats) {
        // A path that has lost heartbeats must catch up once the other has gone quiet.
        if (entry.arrivalMs - other.lastArrivalMs < this.#rules.resyncAfterMs) return 'copy';
      }
    }
    return 'onward';
  }

  #timeSkew(entry: Entry<unknown>, frontier: Seq, nowMs: number): void {
    const probe = this.#probe;
    if (probe === undefined || nowMs - probe.arrivalMs > this.#rules.maxTimeoutMs) {
      const first = entry.position >= frontier;
      this.#probe = first ? { position: entry.position, path: entry.path, arrivalMs: nowMs } : undefined;
    } else if (entry.path !== probe.path && entry.position >= probe.position) {
      if (entry.position === probe.position) this.#adaptive!.learn(nowMs - probe.arrivalMs, false, nowMs);
      this.#probe = undefined;
    }
  }
}
