import { countWhile } from './bisect.js';
import type { Entry } from './entry.js';

const STEPS_FROM_THE_TOP = 16;
const SIGNPOST_SPACING = 16;

/**
 * Entries by position, a heartbeat before the data of its number.
 *
 * Datagrams land near the top and leave from the bottom, which a linked list does in constant time
 * with no memory but the entries'. A search that goes deeper leaves signposts, which later ones bisect.
 */
export class SortedList<Item> {
  lowest: Entry<Item> | undefined = undefined;
  highest: Entry<Item> | undefined = undefined;
  #signposts: Entry<Item>[] | undefined = undefined;

  /** The entry after which `entry` belongs; undefined if it belongs first. */
  below(entry: Entry<Item>): Entry<Item> | undefined {
    let candidate = this.highest;
    for (let step = 0; step < STEPS_FROM_THE_TOP; step++) {
      if (candidate === undefined || !sortsBefore(entry, candidate)) return candidate;
      candidate = candidate.lower;
    }
    return sortsBefore(entry, this.lowest!) ? undefined : this.#searchDeep(entry);
  }

  above(lower: Entry<Item> | undefined): Entry<Item> | undefined {
    return lower === undefined ? this.lowest : lower.higher;
  }

  insert(entry: Entry<Item>, lower: Entry<Item> | undefined): void {
    const higher = this.above(lower);
    entry.lower = lower;
    entry.higher = higher;
    if (lower === undefined) this.lowest = entry;
    else lower.higher = entry;
    if (higher === undefined) this.highest = entry;
    else higher.lower = entry;
  }

  remove(entry: Entry<Item>): void {
    const { lower, higher } = entry;
    if (lower === undefined) this.lowest = higher;
    else lower.higher = higher;
    if (higher === undefined) this.highest = lower;
    else higher.lower = lower;
    entry.lower = undefined;
    entry.higher = undefined;
    if (entry.signpost) this.#removeSignpost(entry);
  }

  #searchDeep(entry: Entry<Item>): Entry<Item> {
    this.#signposts ??= [];
    let index = this.#signpostsUpTo(entry);
    let candidate = index === 0 ? this.lowest! : this.#signposts[index - 1]!;
    for (let step = 1; candidate.higher !== undefined && !sortsBefore(entry, candidate.higher); step++) {
      candidate = candidate.higher;
      if (step % SIGNPOST_SPACING === 0) {
        candidate.signpost = true;
        this.#signposts.splice(index++, 0, candidate);
      }
    }
    return candidate;
  }

  #signpostsUpTo(entry: Entry<Item>): number {
    return countWhile(this.#signposts!, (signpost) => !sortsBefore(entry, signpost));
  }

  #removeSignpost(entry: Entry<Item>): void {
    const signposts = this.#signposts!;
    entry.signpost = false;
    if (signposts[0] === entry) signposts.shift();
    else signposts.splice(signposts.lastIndexOf(entry, this.#signpostsUpTo(entry) - 1), 1);
  }
}

function sortsBefore<Item>(entry: Entry<Item>, other: Entry<Item>): boolean {
  return entry.position < other.position || (entry.position === other.position && entry.count < other.count);
}

/** Whether `lower`, the entry just below, already stands for all that `entry` brings. */
export function repeats<Item>(entry: Entry<Item>, lower: Entry<Item> | undefined): boolean {
  if (lower === undefined) return false;
  if (entry.count === 0) {
    // A sender may repeat a heartbeat; the same one over another path is a copy.
    return lower.count === 0 && lower.position === entry.position && lower.path !== entry.path;
  }
  return lower.end >= entry.end;
}
