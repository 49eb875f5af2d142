type Outcome<Item> = { result: IteratorResult<Item> } | { error: unknown };

/** Asks a source for one item at a time. The wait for an item can be broken off and taken up again. */
export class Puller<Item> {
  readonly #iterator: AsyncIterator<Item> | Iterator<Item>;
  #asked: boolean = false;
  #finished: boolean = false;
  #outcome: Outcome<Item> | undefined = undefined;
  #wake: (() => void) | undefined = undefined;

  constructor(source: AsyncIterable<Item> | Iterable<Item>) {
    this.#iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  readonly interrupt = (): void => this.#wake?.();

  /** The source's next result; undefined if `waitMs` passes first, or on `interrupt`. Throws what the source throws. */
  async next(waitMs: number): Promise<IteratorResult<Item> | undefined> {
    if (!this.#asked) this.#ask();
    if (this.#outcome === undefined) {
      // No Promise.race: each race would stay in memory for as long as the source is silent.
      const timer = waitMs === Infinity ? undefined : setTimeout(this.interrupt, Math.ceil(waitMs));
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      clearTimeout(timer);
    }
    const outcome = this.#outcome;
    if (outcome === undefined) return undefined;
    this.#outcome = undefined;
    this.#asked = false;
    this.#finished = 'error' in outcome || outcome.result.done === true;
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  /** A source that still owes an item answers `return` only after it, so that answer is not waited for. */
  async close(): Promise<void> {
    if (this.#finished) return;
    const closing = Promise.resolve(this.#iterator.return?.());
    if (this.#asked && this.#outcome === undefined) closing.catch(() => {});
    else await closing;
  }

  #ask(): void {
    const settle = (outcome: Outcome<Item>): void => {
      this.#outcome = outcome;
      this.interrupt();
    };
    this.#asked = true;
    new Promise<IteratorResult<Item>>((resolve) => resolve(this.#iterator.next())).then(
      (result) => settle({ result }),
      (error: unknown) => settle({ error }),
    );
  }
}
