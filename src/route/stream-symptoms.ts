import type { Datagram } from '../net/datagram.js';
import type { DropReason } from '../order/handler.js';
import type { Seq } from '../order/seq.js';
import { SenderTrail } from './sender-trail.js';
import type { SymptomRecorder } from './symptom-recorder.js';

/** A sender may well restart once or twice after a single datagram. */
const RESETS_OF_A_STUCK_COUNTER = 4;
/** More than redundant paths and repeats for safety explain. */
const COPIES_OF_A_STUCK_COUNTER = 16;
const LONGEST_NETWORK_DELAY_MS = 5000;
const TIMEOUTS_OF_A_SLOW_LINK = 4;

interface WatchedStream {
  readonly name: string;
  readonly received: number;
  readonly duplicates: number;
}

/** Watches one stream's events for signs of a wrong setting, and tells the route's recorder. */
export class StreamSymptoms {
  readonly #stream: WatchedStream;
  readonly #recorder: SymptomRecorder;
  readonly #senders: SenderTrail = new SenderTrail();
  #resetTo: Seq | undefined = undefined;
  #resetsToOneNumber: number = 0;
  /** The late datagram that is about to be dropped came after a delay that a network can cause. */
  #wasDelayed: boolean = false;
  #lastGapSize: number = 0;
  /** Counts no further than 2. */
  #deliveredSinceGap: number = 0;

  constructor(stream: WatchedStream, recorder: SymptomRecorder) {
    this.#stream = stream;
    this.#recorder = recorder;
  }

  delivered(datagram: Datagram, seq: Seq, nowMs: number): void {
    const turnedBack = this.#senders.follow(datagram);
    if (this.#deliveredSinceGap < 2) this.#deliveredSinceGap++;
    if (seq !== this.#resetTo) this.#resetsToOneNumber = 0;
    if (this.#resetsToOneNumber === 0) return;
    if (this.#resetsToOneNumber >= RESETS_OF_A_STUCK_COUNTER) this.#recorder.stuck(datagram, seq, nowMs);
    else if (turnedBack) this.#recorder.rival('takeovers', datagram, this.#stream.name, this.#senders, nowMs);
  }

  cameLate(delayMs: number, timeoutMs: number): void {
    this.#wasDelayed = delayMs <= Math.max(LONGEST_NETWORK_DELAY_MS, TIMEOUTS_OF_A_SLOW_LINK * timeoutMs);
  }

  /** The stream has counted the drop already. */
  dropped(datagram: Datagram, seq: Seq, reason: DropReason, nowMs: number): void {
    const { name, received, duplicates } = this.#stream;
    const isExplained = this.#wasDelayed || datagram.repairedBy !== undefined;
    this.#wasDelayed = false;
    if (reason === 'duplicate') {
      const isAllItHas = duplicates === received - 1 && datagram.count > 0;
      if (isAllItHas && duplicates >= COPIES_OF_A_STUCK_COUNTER) this.#recorder.stuck(datagram, seq, nowMs);
      return;
    }
    if (!isExplained) this.#recorder.misfit(datagram, name, seq, nowMs);
    if (this.#senders.isRival(datagram)) this.#recorder.rival('fromRivals', datagram, name, this.#senders, nowMs);
  }

  /** `size` is in steps. */
  gap(seq: Seq, size: number, step: number, nowMs: number): void {
    const even = size === this.#lastGapSize && this.#deliveredSinceGap === 1;
    this.#recorder.gap(this.#stream.name, seq, size, step, even, nowMs);
    this.#lastGapSize = size;
    this.#deliveredSinceGap = 0;
  }

  reset(seq: Seq): void {
    this.#resetsToOneNumber = seq === this.#resetTo ? this.#resetsToOneNumber + 1 : 1;
    this.#resetTo = seq;
  }
}
