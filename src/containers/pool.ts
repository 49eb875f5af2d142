export const MAX_PAGE_ITEMS = 30;
/** So that other pools on the same budget cannot make this one allocate all the time. */
const ALWAYS_KEPT_PAGES = 2;

/** Memory that several owners share. */
export interface Budget {
  leftBytes: number;
}

/** Something that a pool hands out. The fields belong to the pool. */
export interface Pooled {
  page: Page | undefined;
  slot: number;
}

export interface Page {
  readonly items: Pooled[];
  /** One bit for each item that is not in use. */
  free: number;
  readonly allFree: number;
  /** Its place among the pages that have a free item. */
  index: number;
}

/**
 * Reuses objects page by page, lowest slot first. What is taken together thus lies together in memory,
 * whatever order it came back in, and a long backlog is walked without a cache miss for every object.
 */
export class Pool<Item extends Pooled> {
  readonly #createPage: () => Item[];
  readonly #itemBytes: number;
  readonly #budget: Budget;
  /** The pages that have a free item. */
  readonly #open: Page[] = [];

  /** `createPage` makes 1 to 30 items. `budget` is for those not in use: beyond it, wholly free pages are let go. */
  constructor(createPage: () => Item[], itemBytes: number, budget: Budget) {
    this.#createPage = createPage;
    this.#itemBytes = itemBytes;
    this.#budget = budget;
  }

  take(): Item {
    const page = this.#open.length === 0 ? this.#grow() : this.#open[this.#open.length - 1]!;
    const lowest = page.free & -page.free;
    page.free ^= lowest;
    if (page.free === 0) this.#open.pop();
    this.#budget.leftBytes += this.#itemBytes;
    return page.items[31 - Math.clz32(lowest)] as Item;
  }

  give(item: Item): void {
    const page = item.page!;
    if (page.free === 0) page.index = this.#open.push(page) - 1;
    page.free |= 1 << item.slot;
    this.#budget.leftBytes -= this.#itemBytes;
    if (page.free === page.allFree && this.#budget.leftBytes < 0 && this.#open.length > ALWAYS_KEPT_PAGES)
      this.#letGo(page);
  }

  #grow(): Page {
    const items = this.#createPage();
    const allFree = (1 << items.length) - 1;
    const page = { items, free: allFree, allFree, index: 0 };
    for (const [slot, item] of items.entries()) {
      item.page = page;
      item.slot = slot;
    }
    this.#open.push(page);
    this.#budget.leftBytes -= items.length * this.#itemBytes;
    return page;
  }

  #letGo(page: Page): void {
    const last = this.#open.pop()!;
    last.index = page.index;
    if (last !== page) this.#open[page.index] = last;
    this.#budget.leftBytes += page.items.length * this.#itemBytes;
  }
}
