/** A wider jump is an outage or a restart, and no sender keeps so much. It also bounds the memory of one sender. */
const MAX_MISSING = 3000;
/** This many originals in a row that fit nowhere mean that the sender is somewhere else now. */
const MISFITS_TO_FOLLOW = 8;
/** Until the path has shown how it reorders. */
const FIRST_REORDER_WAIT_MS = 5;
const LEAST_REORDER_WAIT_MS = 1;
const REORDER_HEADROOM = 1.25;
/** With each request that was needed, the wait forgets a little of the worst reordering. */
const REORDER_KEPT = 0.99;
/** Timers and the sender's own scheduling add about this much to any round trip. */
const LEAST_RETRY_MARGIN_MS = 3;
/** A timeout is shared into this many tries while the round trip is unknown, and `auto` leaves room for as many. */
const TRIES = 4;
const MAX_TRIES = 10;
const UNKNOWN_ROUND_TRIP_MS = 50;
/** What senders usually keep. Whoever sets a longer timeout has one that keeps more. */
const SENDER_BUFFER_MS = 1000;
/** Looking at the requests takes time in proportion to their number. */
const LEAST_PASS_INTERVAL_MS = 1;

interface Missing {
  readonly sinceMs: number;
  /** When its stream will give it up. */
  giveUpMs: number;
  dueMs: number;
  firstAskedMs: number;
  tries: number;
}

/**
 * Decides when to ask one RTP sender for which numbers. Like the core it has no clock.
 * Numbers are 16 bits where they come in, and go on counting past the wrap inside.
 */
export class RequestScheduler {
  /** When `takeDue` is next needed. */
  deadlineMs: number = Infinity;
  /** Smoothed as in RFC 6298; undefined before the first repair. */
  roundTripMs: number | undefined = undefined;
  #roundTripVarianceMs: number = 0;
  #reorderMs: number = FIRST_REORDER_WAIT_MS;
  /** In rising order. */
  readonly #missing: Map<number, Missing> = new Map();
  /** The number after the highest that is known to have been sent, and after the highest that came. */
  #sentEnd: number | undefined = undefined;
  #arrivedEnd: number = 0;
  #misfits: number = 0;
  #timeoutMs: number;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  /** How long a stream must wait for a repair to have a good chance. */
  get neededMs(): number {
    return this.#reorderMs * REORDER_HEADROOM + TRIES * ((this.roundTripMs ?? UNKNOWN_ROUND_TRIP_MS) + this.#marginMs);
  }

  set timeoutMs(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  hasAskedFor(seq: number): boolean {
    return (this.#missing.get(this.#locate(seq))?.tries ?? 0) > 0;
  }

  /** For a resend that looks like any other datagram. One that comes far sooner than an answer can is the original. */
  isAnswer(seq: number, nowMs: number): boolean {
    const missing = this.#missing.get(this.#locate(seq));
    return missing !== undefined && missing.tries > 0 && nowMs - missing.firstAskedMs >= (this.roundTripMs ?? 0) / 2;
  }

  arrived(seq: number, how: 'original' | 'resend' | 'fec', nowMs: number): void {
    if (this.#sentEnd === undefined) this.#startAt(seq);
    const number = this.#locate(seq);
    const missing = this.#missing.get(number);
    if (missing !== undefined) {
      this.#missing.delete(number);
      if (how === 'original')
        this.#reorderMs = Math.max(this.#reorderMs, Math.min(nowMs - missing.sinceMs, this.#timeoutMs));
      else if (how === 'resend' && missing.tries > 0) this.#learnRoundTrip(missing, nowMs);
    } else if (number >= this.#sentEnd! && number - this.#sentEnd! <= MAX_MISSING) {
      this.#addMissing(number, nowMs, nowMs + this.#timeoutMs);
      this.#sentEnd = number + 1;
    } else {
      if (how === 'original' && ++this.#misfits >= MISFITS_TO_FOLLOW) this.#startAt(seq + 1);
      return;
    }
    this.#misfits = 0;
    for (; this.#arrivedEnd <= number; this.#arrivedEnd++) {
      const overtaken = this.#missing.get(this.#arrivedEnd);
      if (overtaken !== undefined) overtaken.giveUpMs = Math.min(overtaken.giveUpMs, nowMs + this.#timeoutMs);
    }
  }

  /** The sender says that it has sent all before `endSeq`. If nothing has come yet, all from `firstSeq` on is wanted. */
  reported(firstSeq: number, endSeq: number, nowMs: number): void {
    if (this.#sentEnd === undefined) this.#startAt(firstSeq);
    const end = this.#locate(endSeq);
    if (end <= this.#sentEnd! || end - this.#sentEnd! > MAX_MISSING) return;
    this.#addMissing(end, nowMs, nowMs + this.#keptMs);
    this.#sentEnd = end;
  }

  /** Wants the numbers from 0 up to the first that came, which was `firstSeq` at `firstMs`. */
  wantBefore(firstSeq: number, firstMs: number): void {
    const later = [...this.#missing];
    this.#missing.clear();
    for (let number = 0; number < firstSeq; number++) this.#want(number, firstMs, firstMs + this.#timeoutMs);
    for (const [number, missing] of later) this.#missing.set(number, missing);
  }

  /** The numbers to ask for now, rising. With `canAsk` false they stay due for a while. */
  takeDue(nowMs: number, canAsk: boolean): number[] {
    const due: number[] = [];
    let nextMs = Infinity;
    for (const [number, missing] of this.#missing) {
      if (missing.dueMs <= nowMs && this.#visit(number, missing, nowMs, canAsk)) due.push(number);
      nextMs = Math.min(nextMs, missing.dueMs);
    }
    this.deadlineMs = Math.max(nextMs, nowMs + LEAST_PASS_INTERVAL_MS);
    return due;
  }

  get #keptMs(): number {
    return this.#timeoutMs === Infinity ? SENDER_BUFFER_MS : Math.max(SENDER_BUFFER_MS, this.#timeoutMs);
  }

  get #marginMs(): number {
    return Math.max(LEAST_RETRY_MARGIN_MS, 4 * this.#roundTripVarianceMs);
  }

  get #retryMs(): number {
    if (this.roundTripMs !== undefined) return this.roundTripMs + this.#marginMs;
    return Math.max(LEAST_RETRY_MARGIN_MS, Math.min(this.#timeoutMs, SENDER_BUFFER_MS) / TRIES);
  }

  /** Says whether to ask for it now, and sets when to look at it again. */
  #visit(number: number, missing: Missing, nowMs: number, canAsk: boolean): boolean {
    const lastChanceMs = Math.min(missing.giveUpMs, missing.sinceMs + 2 * this.#keptMs);
    // The first try is always made, so that an estimate that is too long gets corrected.
    const inTime = nowMs + (missing.tries === 0 ? 0 : (this.roundTripMs ?? 0)) <= lastChanceMs;
    if (!inTime || missing.tries >= MAX_TRIES) {
      // It is kept a while longer, so that an answer that comes too late is still known as one.
      missing.dueMs = lastChanceMs + SENDER_BUFFER_MS;
      if (missing.dueMs > nowMs) return false;
      this.#missing.delete(number);
      missing.dueMs = Infinity;
      return false;
    }
    missing.dueMs = nowMs + (canAsk ? this.#retryMs : FIRST_REORDER_WAIT_MS);
    if (!canAsk) return false;
    if (missing.tries++ > 0) return true;
    missing.firstAskedMs = nowMs;
    this.#reorderMs *= REORDER_KEPT;
    return true;
  }

  /** Karn's rule: after a second try, nobody knows which was answered. Such a sample serves only if there is no other. */
  #learnRoundTrip({ tries, firstAskedMs }: Missing, nowMs: number): void {
    const sampleMs = nowMs - firstAskedMs;
    if (this.roundTripMs === undefined) {
      this.roundTripMs = sampleMs;
    } else if (tries === 1) {
      this.#roundTripVarianceMs += (Math.abs(sampleMs - this.roundTripMs) - this.#roundTripVarianceMs) / 4;
      this.roundTripMs += (sampleMs - this.roundTripMs) / 8;
    } else {
      // If the path has become slower, every answer follows a second try. Widening the margin lets one come before it.
      this.#roundTripVarianceMs = Math.min(this.#roundTripVarianceMs * 1.25 + 0.05, sampleMs / 4);
    }
  }

  #startAt(seq: number): void {
    this.#missing.clear();
    this.#misfits = 0;
    this.#sentEnd = seq;
    this.#arrivedEnd = seq;
  }

  #locate(seq: number): number {
    const near = this.#sentEnd ?? 0;
    return near + (((seq - near) << 16) >> 16);
  }

  #addMissing(end: number, nowMs: number, giveUpMs: number): void {
    for (let number = this.#sentEnd!; number < end; number++) this.#want(number, nowMs, giveUpMs);
    for (const number of this.#missing.keys()) {
      if (this.#missing.size <= MAX_MISSING) break;
      this.#missing.delete(number);
    }
  }

  #want(number: number, sinceMs: number, giveUpMs: number): void {
    const waitMs = Math.min(Math.max(LEAST_REORDER_WAIT_MS, this.#reorderMs * REORDER_HEADROOM), this.#timeoutMs / 2);
    this.#missing.set(number, { sinceMs, giveUpMs, dueMs: sinceMs + waitMs, firstAskedMs: NaN, tries: 0 });
    this.deadlineMs = Math.min(this.deadlineMs, sinceMs + waitMs);
  }
}
