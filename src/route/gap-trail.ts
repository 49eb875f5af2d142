import { distance, plus, type Seq } from '../order/seq.js';

const REMEMBERED_GAPS = 16;

/** The last gaps of a route's streams. They show when streams share one numbering, so that each fills the others' gaps. */
export class GapTrail {
  /** Each with the number that came after it. */
  readonly #gaps: { stream: string; next: Seq }[] = [];
  #count: number = 0;

  /** Says whether another stream has had a number from this gap, and none has had the one after it. */
  add(stream: string, first: Seq, width: number): boolean {
    const next = plus(first, width);
    let filled = false;
    let collides = false;
    for (const other of this.#gaps) {
      if (other.stream === stream) continue;
      const place = distance(first, other.next);
      filled ||= place >= 0 && place < width;
      collides ||= place === width;
    }
    this.#gaps[this.#count++ % REMEMBERED_GAPS] = { stream, next };
    return filled && !collides;
  }
}
