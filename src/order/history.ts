import { countWhile } from './bisect.js';
import {
  emptyRing,
  type FingerprintRing,
  fingerprintAt,
  REMEMBERED_NUMBERS,
  ringFor,
  setFingerprint,
} from './fingerprint-ring.js';
import type { Rules } from './rules.js';

/** What became of a number: went out with this payload or another, was given up, or is out of memory. */
export type Recollection = 'copy' | 'other' | 'given-up' | 'unknown';

/** Offsets count the numbers passed since the run began. */
interface Gap {
  readonly offset: number;
  readonly size: number;
  /** All numbers given up before this gap. */
  readonly skippedBefore: number;
  readonly overtakenMs: number;
}

/**
 * What became of the numbers behind the expected one. Delivered numbers cost two bytes each,
 * in a ring that grows with use; a gap costs one record whatever its size.
 */
export class History {
  /** After `recall` said `given-up`: when that number was first overtaken. */
  overtakenMs: number = NaN;
  readonly #rules: Rules;
  readonly #startedMs: number;
  #fingerprints: FingerprintRing = emptyRing();
  #delivered: number = 0;
  #skipped: number = 0;
  #gaps: Gap[] | undefined = undefined;

  constructor(rules: Rules, startedMs: number) {
    this.#rules = rules;
    this.#startedMs = startedMs;
  }

  deliver(count: number, fingerprint: number): void {
    const start = this.#delivered;
    const end = start + count;
    this.#delivered = end;
    if (!this.#rules.followsRestarts) return;
    const ring = ringFor(this.#fingerprints, end);
    this.#fingerprints = ring;
    for (let index = Math.max(start, end - REMEMBERED_NUMBERS); index < end; index++)
      setFingerprint(ring, index, fingerprint);
  }

  giveUp(count: number, overtakenMs: number, nowMs: number): void {
    const offset = this.#delivered + this.#skipped;
    // Offsets must stay exact, and beyond this size nothing earlier is within reach anyway.
    const size = Math.min(count, REMEMBERED_NUMBERS + this.#rules.maxJump + 1);
    if (this.#gaps === undefined || size < count) this.#gaps = [];
    const gaps = this.#gaps;
    while (gaps.length > 0 && gaps[0]!.offset + gaps[0]!.size < offset - REMEMBERED_NUMBERS) {
      if (gaps.length < REMEMBERED_NUMBERS && this.#isRecent(gaps[0]!, nowMs)) break;
      gaps.shift();
    }
    gaps.push({ offset, size, skippedBefore: this.#skipped, overtakenMs });
    this.#skipped += size;
  }

  /** About the number that lies `behind` (1 or more) before the expected one. */
  recall(behind: number, fingerprint: number, nowMs: number): Recollection {
    const offset = this.#delivered + this.#skipped - behind;
    if (offset < 0) {
      this.overtakenMs = this.#startedMs;
      const young = nowMs - this.#startedMs < this.#rules.resyncAfterMs;
      return young && -offset <= this.#rules.maxJump ? 'given-up' : 'unknown';
    }
    const remembered = behind <= REMEMBERED_NUMBERS;
    const gap = this.#gaps?.[countWhile(this.#gaps, (each) => each.offset + each.size <= offset)];
    if (gap !== undefined && gap.offset <= offset) {
      this.overtakenMs = gap.overtakenMs;
      // A fast stream passes more numbers within one timeout than it remembers.
      return remembered || (gap.size <= this.#rules.maxJump && this.#isRecent(gap, nowMs)) ? 'given-up' : 'unknown';
    }
    if (!remembered) return 'unknown';
    if (!this.#rules.followsRestarts) return 'copy';
    const index = offset - (gap?.skippedBefore ?? this.#skipped);
    return fingerprintAt(this.#fingerprints, index) === fingerprint ? 'copy' : 'other';
  }

  #isRecent(gap: Gap, nowMs: number): boolean {
    return nowMs - gap.overtakenMs < this.#rules.maxTimeoutMs + this.#rules.resyncAfterMs;
  }
}
