import { Scheduled } from '../containers/deadline-queue.js';
import type { Format } from '../formats/format.js';
import type { Datagram } from '../net/datagram.js';
import type { DropReason, EndReason, GapReason, ResequencerHandler } from '../order/handler.js';
import type { Rules } from '../order/rules.js';
import type { Seq } from '../order/seq.js';
import type { StreamMemory } from '../order/stream-memory.js';
import type { Dispatcher } from './dispatcher.js';
import type { HeldStore, Holder } from './held-store.js';
import { LateNumbers } from './late-numbers.js';
import { SenderTrail } from './sender-trail.js';
import { type Orderer, ordererFor } from './settings.js';
import { observe } from './stats.js';
import type { SymptomRecorder } from './symptom-recorder.js';
import type { SyncGate } from './sync-gate.js';

/** A sender may well restart once or twice after a single datagram. */
const RESETS_OF_A_STUCK_COUNTER = 4;
/** More than redundant paths and repeats for safety explain. */
const COPIES_OF_A_STUCK_COUNTER = 16;
const LONGEST_NETWORK_DELAY_MS = 5000;
const TIMEOUTS_OF_A_SLOW_LINK = 4;

/** What all streams of a route share. */
export interface StreamContext {
  rules: Rules;
  readonly dispatcher: Dispatcher;
  readonly store: HeldStore<Stream>;
  readonly memory: StreamMemory;
  readonly format: Format;
  /** Only for a format that has syncs. */
  readonly syncs: SyncGate | undefined;
  readonly recorder: SymptomRecorder;
  forwardsLate: boolean;
}

/** Joins one resequencer to its route, and keeps the stream's own counts. */
export class Stream extends Scheduled implements ResequencerHandler<Datagram>, Holder {
  readonly resequencer: Orderer<Datagram>;
  /** These five belong to the stream table. */
  hash: number = 0;
  keyLength: number = 0;
  firstKeyWord: number = 0;
  key: readonly number[] = NO_KEY;
  sameHash: Stream | undefined = undefined;
  heldDatagrams: number = 0;
  heldMemoryBytes: number = 0;
  holderIndex: number = 0;
  /** The listener of its last datagram. */
  path: number = 0;
  received: number = 0;
  overtaken: number = 0;
  lost: number = 0;
  late: number = 0;
  duplicates: number = 0;
  resets: number = 0;
  readonly #context: StreamContext;
  #forwardedLate: LateNumbers | undefined = undefined;
  #resetTo: Seq | undefined = undefined;
  #resetsToOneNumber: number = 0;
  readonly #senders: SenderTrail = new SenderTrail();
  /** The late datagram that is about to be dropped came after a delay that a network can cause. */
  #wasDelayed: boolean = false;
  #lastGapSize: number = 0;
  /** Counts no further than 2. */
  #deliveredSinceGap: number = 0;

  constructor(
    readonly name: string,
    context: StreamContext,
  ) {
    super();
    this.#context = context;
    this.resequencer = new (ordererFor(context.format))(context.rules, this, context.memory);
  }

  keep(datagram: Datagram): Datagram {
    const { store, syncs, format } = this.#context;
    const copy = store.keep(this, datagram);
    syncs?.held(format.senderOf!(copy), copy);
    return copy;
  }

  deliver(datagram: Datagram, seq: Seq, heldMs: number): void {
    const { dispatcher, format } = this.#context;
    dispatcher.forward(datagram, this.name, format.isTimed ? undefined : seq, heldMs, false);
    dispatcher.stats.expected += datagram.count;
    this.#noteDelivery(datagram, seq);
    if (datagram.owned) this.#release(datagram);
  }

  drop(datagram: Datagram, seq: Seq, verdict: DropReason): void {
    const { dispatcher, forwardsLate, rules, format } = this.#context;
    const shown = format.isTimed ? undefined : seq;
    const reason = verdict === 'late' && this.#forwardedLate?.has(seq) ? 'duplicate' : verdict;
    this.#noteDrop(datagram, seq, reason);
    if (reason === 'late' && forwardsLate) {
      if (!format.isTimed) this.#forwardedLate ??= new LateNumbers(rules.counter);
      this.#forwardedLate?.add(seq);
      dispatcher.forward(datagram, this.name, shown, 0, true);
    } else {
      dispatcher.drop(datagram, reason, this.name, shown);
    }
    if (datagram.owned) this.#release(datagram);
  }

  reordered(delayMs: number, late: boolean): void {
    const { stats } = this.#context.dispatcher;
    observe(stats.reorderDelay, delayMs);
    this.#wasDelayed =
      late && delayMs <= Math.max(LONGEST_NETWORK_DELAY_MS, TIMEOUTS_OF_A_SLOW_LINK * this.resequencer.timeoutMs);
    if (late) return;
    this.overtaken++;
    stats.reordered++;
  }

  gap(seq: Seq, count: Seq, reason: GapReason): void {
    const { dispatcher, recorder, rules } = this.#context;
    this.#forwardedLate?.givenUp(seq, count);
    const size = Number(count);
    const even = size === this.#lastGapSize && this.#deliveredSinceGap === 1;
    recorder.gap(this.name, seq, size, rules.step, even, dispatcher.nowMs);
    this.#lastGapSize = size;
    this.#deliveredSinceGap = 0;
    this.lost += size;
    dispatcher.stats.lost += size;
    dispatcher.stats.expected += size;
    dispatcher.stats.gaps[reason]++;
    dispatcher.announce({ type: 'gap', stream: this.name, seq, count, reason });
  }

  reset(seq: Seq): void {
    this.#forwardedLate = undefined;
    this.#resetsToOneNumber = seq === this.#resetTo ? this.#resetsToOneNumber + 1 : 1;
    this.#resetTo = seq;
    this.resets++;
    this.#context.dispatcher.stats.resets++;
    this.#context.dispatcher.announce({ type: 'reset', stream: this.name, seq });
  }

  end(reason: EndReason): void {
    const { dispatcher, recorder, rules } = this.#context;
    this.#forwardedLate = undefined;
    if (reason === 'idle' && this.received === 1) recorder.expired(this.name, dispatcher.nowMs - rules.idleTimeoutMs);
    dispatcher.announce({ type: 'end', stream: this.name, reason });
  }

  #noteDelivery(datagram: Datagram, seq: Seq): void {
    const turnedBack = this.#senders.follow(datagram);
    if (this.#deliveredSinceGap < 2) this.#deliveredSinceGap++;
    if (seq !== this.#resetTo) this.#resetsToOneNumber = 0;
    if (this.#resetsToOneNumber === 0) return;
    const { recorder, dispatcher } = this.#context;
    if (this.#resetsToOneNumber >= RESETS_OF_A_STUCK_COUNTER) recorder.stuck(datagram, seq, dispatcher.nowMs);
    else if (turnedBack) recorder.rival('takeovers', datagram, this.name, this.#senders, dispatcher.nowMs);
  }

  #noteDrop(datagram: Datagram, seq: Seq, reason: DropReason): void {
    const { recorder, dispatcher } = this.#context;
    const isExplained = this.#wasDelayed || datagram.repairedBy !== undefined;
    this.#wasDelayed = false;
    if (reason === 'duplicate') {
      const isAllItHas = ++this.duplicates === this.received - 1 && datagram.count > 0;
      if (isAllItHas && this.duplicates >= COPIES_OF_A_STUCK_COUNTER) recorder.stuck(datagram, seq, dispatcher.nowMs);
      return;
    }
    if (reason === 'late') {
      this.late++;
      dispatcher.stats.symptoms.late++;
    }
    if (!isExplained) recorder.misfit(datagram, this.name, seq, dispatcher.nowMs);
    if (this.#senders.isRival(datagram))
      recorder.rival('fromRivals', datagram, this.name, this.#senders, dispatcher.nowMs);
  }

  #release(copy: Datagram): void {
    this.#context.syncs?.released(copy);
    this.#context.store.release(this, copy);
  }
}

const NO_KEY: readonly number[] = [];
