import type { Entry } from './entry.js';

const MAX_STEPS_BACK = 64;

/** Entries by time of arrival: the oldest sets the deadline. */
export class ArrivalQueue<Item> {
  oldest: Entry<Item> | undefined = undefined;
  size: number = 0;
  #newest: Entry<Item> | undefined = undefined;

  /**
   * Only a lone jump that is believed afterwards joins anywhere but at the back.
   * Its search is bounded, at the price that it may wait as long as a newer entry.
   */
  add(entry: Entry<Item>): void {
    let older = this.#newest;
    if (older !== undefined && older.arrivalMs > entry.arrivalMs) older = this.#olderThan(entry);
    const newer = older === undefined ? this.oldest : older.newer;
    entry.older = older;
    entry.newer = newer;
    if (older === undefined) this.oldest = entry;
    else older.newer = entry;
    if (newer === undefined) this.#newest = entry;
    else newer.older = entry;
    this.size++;
  }

  remove(entry: Entry<Item>): void {
    const { older, newer } = entry;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.#newest = older;
    else newer.older = older;
    entry.older = undefined;
    entry.newer = undefined;
    this.size--;
  }

  #olderThan(entry: Entry<Item>): Entry<Item> | undefined {
    if (entry.arrivalMs < this.oldest!.arrivalMs) return undefined;
    let older = this.#newest!;
    for (let step = 0; step < MAX_STEPS_BACK && older.arrivalMs > entry.arrivalMs; step++) older = older.older!;
    return older;
  }
}
