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
import { type Orderer, ordererFor } from './settings.js';
import { observe } from './stats.js';
import { StreamSymptoms } from './stream-symptoms.js';
import type { SymptomRecorder } from './symptom-recorder.js';
import type { SyncGate } from './sync-gate.js';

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
  readonly #symptoms: StreamSymptoms;

  constructor(
    readonly name: string,
    context: StreamContext,
  ) {
    super();
    this.#context = context;
    this.#symptoms = new StreamSymptoms(this, context.recorder);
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
    this.#symptoms.delivered(datagram, seq, dispatcher.nowMs);
    if (datagram.owned) this.#release(datagram);
  }

  drop(datagram: Datagram, seq: Seq, verdict: DropReason): void {
    const { dispatcher, forwardsLate, rules, format } = this.#context;
    const shown = format.isTimed ? undefined : seq;
    const reason = verdict === 'late' && this.#forwardedLate?.has(seq) ? 'duplicate' : verdict;
    if (reason === 'duplicate') this.duplicates++;
    if (reason === 'late') {
      this.late++;
      dispatcher.stats.symptoms.late++;
    }
    this.#symptoms.dropped(datagram, seq, reason, dispatcher.nowMs);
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
    if (late) {
      this.#symptoms.cameLate(delayMs, this.resequencer.timeoutMs);
      return;
    }
    this.overtaken++;
    stats.reordered++;
  }

  gap(seq: Seq, count: Seq, reason: GapReason): void {
    const { dispatcher, rules } = this.#context;
    this.#forwardedLate?.givenUp(seq, count);
    const size = Number(count);
    this.#symptoms.gap(seq, size, rules.step, dispatcher.nowMs);
    this.lost += size;
    dispatcher.stats.lost += size;
    dispatcher.stats.expected += size;
    dispatcher.stats.gaps[reason]++;
    dispatcher.announce({ type: 'gap', stream: this.name, seq, count, reason });
  }

  reset(seq: Seq): void {
    this.#forwardedLate = undefined;
    this.#symptoms.reset(seq);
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

  #release(copy: Datagram): void {
    this.#context.syncs?.released(copy);
    this.#context.store.release(this, copy);
  }
}

const NO_KEY: readonly number[] = [];
