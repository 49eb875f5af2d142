import { ArrivalQueue } from './arrival-queue.js';
import type { Entry } from './entry.js';
import type { ResequencerHandler } from './handler.js';
import { distance, plus, type Seq } from './seq.js';
import { repeats, SortedList } from './sorted-list.js';

/** The first entries of a run whose start is not known yet: a new stream's (rule 4) or a restart's (rule 7). */
export class WaitingRoom<Item> {
  protected readonly sorted: SortedList<Item> = new SortedList();
  readonly #arrivals: ArrivalQueue<Item> = new ArrivalQueue();

  get size(): number {
    return this.#arrivals.size;
  }

  get firstArrivalMs(): number {
    return this.#arrivals.oldest!.arrivalMs;
  }

  get lowest(): Seq {
    return this.sorted.lowest!.position;
  }

  get end(): Seq {
    return this.sorted.highest!.end;
  }

  get span(): number {
    return distance(this.lowest, this.end);
  }

  get middle(): Seq {
    return plus(this.lowest, Math.floor(this.span / 2));
  }

  add(entry: Entry<Item>, handler: ResequencerHandler<Item>): void {
    const lower = this.sorted.below(entry);
    if (repeats(entry, lower)) {
      entry.drop(handler, 'duplicate');
      return;
    }
    entry.keep(handler);
    this.sorted.insert(entry, lower);
    this.#arrivals.add(entry);
  }

  /** Takes out the entry that came first. */
  shift(): Entry<Item> | undefined {
    const entry = this.#arrivals.oldest;
    if (entry !== undefined) {
      this.#arrivals.remove(entry);
      this.sorted.remove(entry);
    }
    return entry;
  }
}
