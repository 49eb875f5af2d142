import type { DropReason, ItemFacts, ResequencerHandler } from './handler.js';
import { MAX_PAGE_ITEMS, type Page, Pool } from './pool.js';
import { plus, type Seq } from './seq.js';

const ENTRY_BYTES = 220;
const createPage = (): Entry<unknown>[] => Array.from({ length: MAX_PAGE_ITEMS }, () => new Entry());
const pool: Pool<Entry<unknown>> = new Pool(createPage, ENTRY_BYTES, { leftBytes: 24 * 2 ** 20 });

/** One item on its way through the core. Entries are reused, so steady traffic allocates none. */
export class Entry<Item> {
  static take<Item>(seq: Seq, item: Item, nowMs: number, facts: ItemFacts): Entry<Item> {
    const entry = pool.take() as Entry<Item>;
    entry.seq = seq;
    entry.item = item;
    entry.arrivalMs = nowMs;
    entry.count = facts.count ?? 1;
    entry.fingerprint = (facts.fingerprint ?? 0) & 0xffff;
    entry.path = facts.path ?? 0;
    entry.ends = facts.ends ?? false;
    entry.kept = false;
    return entry;
  }

  seq: Seq = 0;
  item: Item = undefined as Item;
  count: number = 1;
  fingerprint: number = 0;
  path: number = 0;
  ends: boolean = false;
  /** It covers the positions from `position` up to, but not including, `end`. */
  position: Seq = 0;
  end: Seq = 0;
  arrivalMs: number = NaN;
  /** When the numbers below it were first overtaken, by it or by one above. */
  overtakenMs: number = NaN;
  kept: boolean = false;
  /** Rule 6: the run's steps when this came as a lone jump; -1 if it is none. */
  loneSinceStep: number = -1;
  /** Rule 7: a suspect that repeats what already went out. */
  copy: boolean = false;

  lower: Entry<Item> | undefined = undefined;
  higher: Entry<Item> | undefined = undefined;
  signpost: boolean = false;
  older: Entry<Item> | undefined = undefined;
  newer: Entry<Item> | undefined = undefined;
  page: Page | undefined = undefined;
  slot: number = 0;

  get lone(): boolean {
    return this.loneSinceStep >= 0;
  }

  placeAt(position: Seq): void {
    this.position = position;
    this.end = plus(position, this.count);
  }

  keep(handler: ResequencerHandler<Item>): void {
    if (!this.kept && handler.keep !== undefined) this.item = handler.keep(this.item);
    this.kept = true;
  }

  deliver(handler: ResequencerHandler<Item>, nowMs: number): void {
    handler.deliver(this.item, this.seq, nowMs - this.arrivalMs);
    this.#release();
  }

  drop(handler: ResequencerHandler<Item>, reason: DropReason): void {
    handler.drop?.(this.item, this.seq, reason);
    this.#release();
  }

  #release(): void {
    this.item = undefined as Item;
    pool.give(this);
  }
}
