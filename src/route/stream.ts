import { Scheduled } from '../containers/deadline-queue.js';
import type { Format } from '../formats/format.js';
import type { Datagram } from '../net/datagram.js';
import type { DropReason, EndReason, GapReason, ResequencerHandler } from '../order/handler.js';
import { Resequencer } from '../order/resequencer.js';
import type { Rules } from '../order/rules.js';
import type { Seq } from '../order/seq.js';
import type { StreamMemory } from '../order/stream-memory.js';
import { TimeOrderer } from '../order/time-orderer.js';
import type { Advice } from './advice.js';
import type { Dispatcher } from './dispatcher.js';
import type { HeldStore, Holder } from './held-store.js';
import { LateNumbers } from './late-numbers.js';
import { observe } from './stats.js';
import type { SyncGate } from './sync-gate.js';

/** A sender may well restart once or twice after a single datagram. */
const RESETS_OF_A_STUCK_COUNTER = 4;

/** What all streams of a route share. */
export interface StreamContext {
  rules: Rules;
  readonly dispatcher: Dispatcher;
  readonly store: HeldStore<Stream>;
  readonly memory: StreamMemory;
  readonly format: Format;
  /** Only for a format that has syncs. */
  readonly syncs: SyncGate | undefined;
  readonly advice: Advice;
  forwardsLate: boolean;
}

/** Joins one resequencer to its route, and keeps the stream's own counts. */
export class Stream extends Scheduled implements ResequencerHandler<Datagram>, Holder {
  readonly resequencer: Resequencer<Datagram> | TimeOrderer<Datagram>;
  /** These five belong to the stream table. */
  hash: number = 0;
  keyLength: number = 0;
  firstKeyWord: number = 0;
  key: readonly number[] = NO_KEY;
  sameHash: Stream | undefined = undefined;
  heldDatagrams: number = 0;
  heldMemoryBytes: number = 0;
  holderIndex: number = 0;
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

  constructor(
    readonly name: string,
    context: StreamContext,
  ) {
    super();
    this.#context = context;
    this.resequencer = new (context.format.isTimed ? TimeOrderer : Resequencer)(context.rules, this, context.memory);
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
    if (seq !== this.#resetTo) this.#resetsToOneNumber = 0;
    if (datagram.owned) this.#release(datagram);
  }

  drop(datagram: Datagram, seq: Seq, verdict: DropReason): void {
    const { dispatcher, forwardsLate, rules, format } = this.#context;
    const shown = format.isTimed ? undefined : seq;
    const reason = verdict === 'late' && this.#forwardedLate?.has(seq) ? 'duplicate' : verdict;
    if (reason === 'late') this.late++;
    if (reason === 'duplicate') this.duplicates++;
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
    if (late) return;
    this.overtaken++;
    stats.reordered++;
  }

  gap(seq: Seq, count: Seq, reason: GapReason): void {
    const { dispatcher } = this.#context;
    this.#forwardedLate?.givenUp(seq, count);
    this.lost += Number(count);
    dispatcher.stats.lost += Number(count);
    dispatcher.stats.expected += Number(count);
    dispatcher.stats.gaps[reason]++;
    dispatcher.announce({ type: 'gap', stream: this.name, seq, count, reason });
  }

  reset(seq: Seq): void {
    this.#forwardedLate = undefined;
    this.#resetTo = seq;
    if (++this.#resetsToOneNumber === RESETS_OF_A_STUCK_COUNTER)
      this.#context.advice.stuckCounter(this.name, seq, this.#context.dispatcher.nowMs);
    this.resets++;
    this.#context.dispatcher.stats.resets++;
    this.#context.dispatcher.announce({ type: 'reset', stream: this.name, seq });
  }

  end(reason: EndReason): void {
    this.#forwardedLate = undefined;
    this.#context.dispatcher.announce({ type: 'end', stream: this.name, reason });
  }

  #release(copy: Datagram): void {
    this.#context.syncs?.released(copy);
    this.#context.store.release(this, copy);
  }
}

const NO_KEY: readonly number[] = [];
