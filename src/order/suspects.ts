import type { Entry } from './entry.js';
import type { ResequencerHandler } from './handler.js';
import { PathRecord } from './path-record.js';
import type { Rules } from './rules.js';
import { distance, type Seq } from './seq.js';
import { WaitingRoom } from './waiting-room.js';

const SUSPECTS_FOR_A_RESTART = 3;

/** Rule 7: entries that may be the first of a sender that has started over. */
export class Suspects<Item> extends WaitingRoom<Item> {
  /** The paths on which the sender seems to have gone back, and what each has brought since. */
  readonly paths: Map<number, PathRecord> = new Map();
  readonly #rules: Rules;
  readonly #oldRunStart: Seq;
  /** They began after a silence, so the sender may be repeating its old run byte for byte. */
  readonly #afterSilence: boolean;
  /** When a path that has not gone back last moved the old run on. */
  #otherPathSteppedMs: number = -Infinity;

  constructor(rules: Rules, oldRunStart: Seq, afterSilence: boolean) {
    super();
    this.#rules = rules;
    this.#oldRunStart = oldRunStart;
    this.#afterSilence = afterSilence;
  }

  get enough(): boolean {
    return this.size >= SUSPECTS_FOR_A_RESTART;
  }

  deadlineMs(waitMs: number): number {
    return this.enough ? Math.max(this.firstArrivalMs, this.#otherPathSteppedMs) + waitMs : Infinity;
  }

  override add(entry: Entry<Item>, handler: ResequencerHandler<Item>): void {
    const record = this.paths.get(entry.path) ?? new PathRecord(this.#rules, entry.position, entry.arrivalMs);
    this.paths.set(entry.path, record);
    if (entry.count > 0) record.note(entry.position, entry.fingerprint);
    super.add(entry, handler);
  }

  /** Whether the entry's own path has already brought a suspect with its number and another payload. */
  contradictedBy(entry: Entry<Item>): boolean {
    const twin = this.sorted.below(entry);
    if (twin === undefined || twin.position !== entry.position || twin.path !== entry.path) return false;
    return twin.count > 0 && twin.fingerprint !== entry.fingerprint;
  }

  /** For an entry that is behind, and no suspect on its own. Everyday copies must be right next to the run. */
  surround(entry: Entry<Item>, copy: boolean): boolean {
    const reach = copy && !this.#afterSilence ? 0 : this.#rules.maxJump;
    return distance(this.end, entry.position) <= reach && distance(entry.end, this.lowest) <= reach;
  }

  /**
   * For an entry that the old run could take as well. A run that begins where the old one did may
   * skip a few numbers, being shuffled; any other must lead up to the entry, and be more than a repeat or two.
   */
  leadUpTo(entry: Entry<Item>): boolean {
    if (!this.paths.has(entry.path) || entry.position < this.lowest) return false;
    const slack = Math.min(Math.floor(this.size / 2), this.#rules.maxJump);
    const skipped = distance(this.end, entry.position);
    if (distance(this.#oldRunStart, this.lowest) <= slack) return skipped <= slack;
    return this.enough && skipped <= 0;
  }

  /** For an entry that the old run holds: whether it came among the suspects, and they have since reached it. */
  claim(entry: Entry<Item>): boolean {
    return this.paths.has(entry.path) && entry.arrivalMs >= this.firstArrivalMs && entry.position <= this.end;
  }

  /**
   * The old run has moved on, over `path`. A slower path may still be bringing that run's last
   * datagrams, so for one wait it only puts the verdict off.
   */
  refutedByStep(path: number, waitMs: number, nowMs: number): boolean {
    if (this.paths.has(path) || nowMs - this.firstArrivalMs > waitMs) return true;
    this.#otherPathSteppedMs = nowMs;
    return false;
  }
}
