import { Backlog } from '../containers/backlog.js';
import type { Entry } from './entry.js';
import type { DropReason } from './handler.js';
import type { PathMarks } from './path-marks.js';
import type { Run } from './run.js';
import { distance, plus, type Seq } from './seq.js';
import { CLEAR_LEAD, ENOUGH_DATAGRAMS, HABITUAL_COPIES, ORDINARY_NUMBERS, REPLAY_MAY_LACK } from './thresholds.js';
import type { Timing } from './timing.js';

/** Why a datagram that is behind may belong to a new run, from the strongest reason to the weakest. */
export type Evidence =
  /** The stream has not had this content, as far as it knows. */
  | 'new'
  /** A copy, but from where the run began: the sender may be playing the same data again. */
  | 'replay'
  /** It looks like a copy, but a lap of the counter or another path may be why. */
  | 'copy'
  /** It looks late, but the stream has not gone on without it. */
  | 'late';

const DROPPED_AS: Record<Evidence, DropReason> = { new: 'stray', replay: 'duplicate', copy: 'duplicate', late: 'late' };

/** How many numbers a replay of `run` may lack at either end. */
export function replaySlack(run: Run<unknown>): number {
  return Math.min(ORDINARY_NUMBERS, Math.floor(distance(run.start, run.frontier) * REPLAY_MAY_LACK));
}

/**
 * Datagrams that do not fit the current run but fit each other: perhaps a sender that has started over.
 * A candidate holds them, and weighs them against the current run's signs of life.
 */
export class Candidate<Item> {
  readonly held: Backlog<Entry<Item>> = new Backlog();
  /** Only with redundant paths: those that have turned to this candidate. */
  marks: PathMarks | undefined = undefined;
  /** The end of its highest entry. Like the counts below it outlives the entries, so a slow sender is recognised too. */
  end: Seq;
  hasNewContent: boolean = false;
  /** Some of its content is the same as the current run's. */
  repeats: boolean = false;
  /** From when the current run's held entries may really be this candidate's. */
  readonly sinceMs: number;
  readonly #rival: Run<Item>;
  readonly #timing: Timing;
  readonly #afterOutage: boolean;
  #isReplay: boolean = false;
  #start: Seq;
  #numbers: number = 0;
  #advances: number = 0;
  #firstMs: number;
  #advancedMs: number;

  constructor(rival: Run<Item>, timing: Timing, { position, arrivalMs }: Entry<Item>) {
    const { progress } = rival;
    const justResumed = arrivalMs - progress.resumedMs < timing.disorderMs;
    this.#rival = rival;
    this.#timing = timing;
    this.#afterOutage = justResumed || progress.isInOutage(arrivalMs);
    this.sinceMs = justResumed ? progress.resumedMs : arrivalMs;
    this.#firstMs = arrivalMs;
    this.#advancedMs = arrivalMs;
    this.#start = position;
    this.end = position;
  }

  get lowest(): Seq {
    return this.held.lowest?.position ?? this.end;
  }

  get span(): number {
    return distance(this.lowest, this.end);
  }

  /** A sender's numbers lie close together; stragglers and resends are scattered. */
  get isDense(): boolean {
    return 2 * this.#numbers > distance(this.#start, this.end);
  }

  /** Nothing is held, and the current run has advanced since. */
  get isObsolete(): boolean {
    return this.held.size === 0 && this.#rival.progress.advancedMs > this.#firstMs;
  }

  /** Whether it is likely enough to be given numbers that the current run could take as well. */
  get isCredible(): boolean {
    const { size, oldest } = this.held;
    if (oldest === undefined || size <= CLEAR_LEAD * this.#rival.progress.takenSince(oldest)) return false;
    if (!this.hasNewContent) return this.#replaysTheRun;
    return size >= ENOUGH_DATAGRAMS || this.#afterOutage || this.lowest <= this.#rival.start;
  }

  /** When `verdict` is due: after one timeout if the matter is clear, and otherwise as late as may be. */
  get deadlineMs(): number {
    const { oldest } = this.held;
    if (oldest === undefined) return Infinity;
    if (this.#clearlyLeads || this.#clearlyTrails) return oldest.arrivalMs + this.#timing.disorderMs;
    // A slow sender's first datagrams are gone by the time that it is recognised, so nothing is gained by waiting.
    const recognised =
      !this.hasNewContent && this.#keepsComing && oldest.arrivalMs > this.#firstMs + this.#timing.doubtMs;
    return oldest.arrivalMs + (recognised ? this.#timing.disorderMs : this.#timing.doubtMs);
  }

  /** On its oldest entry. */
  get verdict(): 'follow' | 'drop' {
    const { size, oldest } = this.held;
    const { progress } = this.#rival;
    if (this.hasNewContent) return progress.contradicts(oldest!, size) ? 'drop' : 'follow';
    if (this.#clearlyLeads) return 'follow';
    if (this.#isDenseReplay && progress.takenSince(oldest!) === 0) return 'follow';
    // With redundant paths, a slower one explains any number of them.
    const tooManyToBeLate = !this.repeats && this.marks === undefined && size > ORDINARY_NUMBERS && this.isDense;
    return (this.#keepsComing || tooManyToBeLate) && progress.advancedMs <= this.#firstMs + this.#timing.disorderMs
      ? 'follow'
      : 'drop';
  }

  locate(seq: Seq): Seq {
    return this.#timing.rules.counter.locate(seq, plus(this.lowest, Math.floor(this.span / 2)));
  }

  /** How many numbers lie between a position and this candidate's. */
  distanceTo(position: Seq): number {
    return Math.max(0, distance(this.end, position), distance(position, this.lowest));
  }

  /** Whether a position follows on so closely that it is this candidate's, even if the current run could take it. */
  isContinuedBy(position: Seq): boolean {
    const { pace, stride } = this.#rival.progress;
    // After an outage the current run has no stragglers left, so all that disorder can reach is the candidate's.
    return (
      this.distanceTo(position) <= (this.#afterOutage ? Math.max(pace, stride) : Math.min(pace, this.held.size / 2))
    );
  }

  add(entry: Entry<Item>, evidence: Evidence): void {
    // A sender that comes back to numbers that were dropped here is repeating them, not going on.
    if (this.held.size === 0 && entry.end <= this.end) this.#countAfresh(entry, 0);
    entry.otherwise = DROPPED_AS[evidence];
    this.hasNewContent ||= evidence === 'new';
    this.repeats ||= evidence === 'replay' || evidence === 'copy';
    this.#isReplay ||= evidence === 'replay';
    this.#numbers += entry.count;
    if (entry.position < this.#start) this.#start = entry.position;
    if (entry.end > this.end) {
      this.end = entry.end;
      this.#advances++;
      this.#advancedMs = Math.max(this.#advancedMs, entry.arrivalMs);
    }
    this.held.add(entry);
  }

  /** The entries that a `drop` verdict is about. Copies fall together, since a replay needs its start. */
  takeRefuted(): Entry<Item>[] {
    const oldest = this.held.oldest!;
    if (this.repeats && !this.hasNewContent && this.#rival.progress.takenSince(oldest) > 0) return this.held.takeAll();
    this.held.remove(oldest);
    this.end = this.held.highest?.end ?? this.end;
    const rest = this.held.oldest;
    if (rest !== undefined && this.#rival.progress.wentOnAfter(oldest)) this.#countAfresh(rest, this.held.size);
    return [oldest];
  }

  #countAfresh(first: Entry<Item>, datagrams: number): void {
    this.#firstMs = first.arrivalMs;
    this.#start = this.held.lowest?.position ?? first.position;
    this.#advances = datagrams;
    this.#numbers = datagrams * first.count;
    if (datagrams > 0) return;
    this.end = first.position;
    this.#isReplay = false;
  }

  get #clearlyLeads(): boolean {
    const { size, oldest } = this.held;
    const lead = size - CLEAR_LEAD * this.#rival.progress.takenSince(oldest!);
    // Copies need more of a lead: a sender that repeats its last few with each new one would reach the lesser.
    return this.hasNewContent ? size >= ENOUGH_DATAGRAMS && lead > 0 : lead >= ENOUGH_DATAGRAMS && this.#replaysTheRun;
  }

  get #clearlyTrails(): boolean {
    const { size, oldest } = this.held;
    const { progress } = this.#rival;
    return progress.wentOnAfter(oldest!) && (!this.hasNewContent || progress.takenSince(oldest!) > CLEAR_LEAD * size);
  }

  /** Copies from the run's start with few holes between them, from a sender that does not repeat by habit. */
  get #isDenseReplay(): boolean {
    const { size } = this.held;
    const { copies, progress } = this.#rival;
    return this.#isReplay && size >= ENOUGH_DATAGRAMS && this.isDense && copies < progress.taken * HABITUAL_COPIES;
  }

  /** More copies than a receiver would ask for again. */
  get #replaysTheRun(): boolean {
    const most = this.held.size >= Math.min(ORDINARY_NUMBERS, this.#rival.progress.taken * (1 - REPLAY_MAY_LACK));
    return most && this.#isDenseReplay;
  }

  /** Its numbers have gone on rising for all of `resync-after`, give or take two of their intervals. */
  get #keepsComing(): boolean {
    const intervalMs = (this.#advancedMs - this.#firstMs) / (this.#advances - 1);
    return (
      this.isDense &&
      this.#advances >= ENOUGH_DATAGRAMS &&
      intervalMs * (this.#advances + 1) >= this.#timing.rules.resyncAfterMs
    );
  }
}
