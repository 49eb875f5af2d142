import TinyQueue from 'tinyqueue';

/** Something with a deadline. The fields belong to the queue. */
export class Scheduled {
  scheduledMs: number = Infinity;
  earlier: Scheduled | undefined = undefined;
  later: Scheduled | undefined = undefined;
}

/** The deadlines within one millisecond: a ring of which the bucket itself is the head. */
class Bucket extends Scheduled {
  sorted: boolean = true;

  constructor(readonly tickMs: number) {
    super();
    this.earlier = this;
    this.later = this;
  }

  append(item: Scheduled): void {
    const last = this.earlier!;
    if (last !== this && last.scheduledMs > item.scheduledMs) this.sorted = false;
    item.earlier = last;
    item.later = this;
    last.later = item;
    this.earlier = item;
  }

  sort(): void {
    const items: Scheduled[] = [];
    for (let item = this.later!; item !== this; item = item.later!) items.push(item);
    this.earlier = this;
    this.later = this;
    for (const item of items.sort((a, b) => a.scheduledMs - b.scheduledMs)) this.append(item);
    this.sorted = true;
  }
}

function heapOf(buckets: Bucket[]): TinyQueue<Bucket> {
  return new TinyQueue(buckets, (a, b) => a.tickMs - b.tickMs);
}

/**
 * Lets one timer serve all streams. Only whole milliseconds go through the heap,
 * so scheduling costs the same however many streams there are; deadlines stay exact.
 */
export class DeadlineQueue<Item extends Scheduled> {
  readonly #buckets: Map<number, Bucket> = new Map();
  /** May also hold buckets that have become empty. */
  #heap: TinyQueue<Bucket> = heapOf([]);

  /** The item with the earliest deadline. */
  peek(): Item | undefined {
    for (let bucket = this.#heap.peek(); bucket !== undefined; bucket = this.#heap.peek()) {
      if (!bucket.sorted) bucket.sort();
      if (bucket.later !== bucket) return bucket.later as Item;
      this.#heap.pop();
    }
    return undefined;
  }

  /** Moves the item's deadline; Infinity takes it out. */
  schedule(item: Item, deadlineMs: number): void {
    if (item.later !== undefined) {
      if (item.later === item.earlier) this.#buckets.delete((item.later as Bucket).tickMs);
      item.later.earlier = item.earlier;
      item.earlier!.later = item.later;
      item.earlier = undefined;
      item.later = undefined;
    }
    item.scheduledMs = deadlineMs;
    if (deadlineMs === Infinity) return;
    const tickMs = Math.floor(deadlineMs);
    let bucket = this.#buckets.get(tickMs);
    if (bucket === undefined) {
      // Behind one distant deadline, empty buckets would pile up until it came.
      if (this.#heap.length > 2 * this.#buckets.size + 64) this.#heap = heapOf([...this.#buckets.values()]);
      bucket = new Bucket(tickMs);
      this.#buckets.set(tickMs, bucket);
      this.#heap.push(bucket);
    }
    bucket.append(item);
  }
}
