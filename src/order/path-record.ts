import {
  emptyRing,
  type FingerprintRing,
  fingerprintAt,
  REMEMBERED_NUMBERS,
  ringFor,
  setFingerprint,
} from './fingerprint-ring.js';
import type { Rules } from './rules.js';
import { distance, type Seq } from './seq.js';

/**
 * A number as its own path sees it: beyond all that it has brought, in a hole that it left,
 * a repeat, or a step back that only a restart explains.
 */
export type PathView = 'onward' | 'filling' | 'copy' | 'back';

const NOT_BROUGHT = 0;

/** The numbers that one path has brought in one run, with their fingerprints. */
export class PathRecord {
  highest: Seq;
  readonly #rules: Rules;
  readonly #startedMs: number;
  #fingerprints: FingerprintRing = emptyRing();
  /** The ring index of `highest`, before masking; the first number has 0. */
  #top: number = 0;

  constructor(rules: Rules, first: Seq, nowMs: number) {
    this.#rules = rules;
    this.highest = first;
    this.#startedMs = nowMs;
  }

  view(position: Seq, fingerprint: number, nowMs: number): PathView {
    const behind = distance(position, this.highest);
    if (behind < 0) return 'onward';
    if (behind > this.#top) {
      const young = nowMs - this.#startedMs < this.#rules.resyncAfterMs;
      return young && behind - this.#top <= this.#rules.maxJump ? 'filling' : 'back';
    }
    if (behind >= REMEMBERED_NUMBERS) return 'back';
    const brought = fingerprintAt(this.#fingerprints, this.#top - behind);
    if (brought === NOT_BROUGHT) return 'filling';
    return brought === (fingerprint || 1) ? 'copy' : 'back';
  }

  note(position: Seq, fingerprint: number): void {
    if (position > this.highest) this.#advanceTo(position);
    const behind = distance(position, this.highest);
    if (behind > this.#top || behind >= REMEMBERED_NUMBERS) return;
    const index = this.#top - behind;
    if (fingerprintAt(this.#fingerprints, index) === NOT_BROUGHT)
      setFingerprint(this.#fingerprints, index, fingerprint || 1);
  }

  #advanceTo(position: Seq): void {
    const top = this.#top + Math.min(distance(this.highest, position), REMEMBERED_NUMBERS);
    this.#fingerprints = ringFor(this.#fingerprints, top + 1);
    while (this.#top < top) setFingerprint(this.#fingerprints, ++this.#top, NOT_BROUGHT);
    this.highest = position;
  }
}
