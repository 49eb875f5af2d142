import type { DropReason, GapReason } from '../order/handler.js';
import { Resequencer } from '../order/resequencer.js';
import type { ResequencerOptions } from '../order/rules.js';
import type { Seq } from '../order/seq.js';
import { Puller } from './puller.js';

export interface ResequenceOptions<Item> extends Omit<ResequencerOptions, 'paths'> {
  /** An item's number: a function, or the name of a property. Default `seq`. */
  key?: ((item: Item) => Seq) | (keyof Item & string);
  /** 16 bits of a hash of an item's content. Without it, items with one number count as copies. */
  fingerprint?: (item: Item) => number;
  /** Ends the iteration with the signal's reason; held items are discarded. */
  signal?: AbortSignal | undefined;
  /** These three are called at their place in the order, between the items yielded. */
  onGap?: (seq: Seq, count: Seq, reason: GapReason) => void;
  onReset?: (seq: Seq) => void;
  onDrop?: (item: Item, seq: Seq, reason: DropReason) => void;
}

/**
 * Yields the items of `source` in order. When the source ends or fails, what is held comes out first.
 *
 * The source is read only while the consumer waits, and only that time counts towards a timeout:
 * a slow consumer never makes an item late.
 */
export async function* resequence<Item>(
  source: AsyncIterable<Item> | Iterable<Item>,
  options: ResequenceOptions<Item> = {},
): AsyncGenerator<Item, void, undefined> {
  const { key = 'seq', fingerprint, signal, onGap, onReset, onDrop } = options;
  const numberOf = typeof key === 'function' ? key : (item: Item): Seq => (item as Record<string, Seq>)[key]!;
  const due: ({ item: Item } | (() => void))[] = [];
  const stream = new Resequencer<Item>(options, {
    deliver: (item: Item): unknown => due.push({ item }),
    gap: (seq: Seq, count: Seq, reason: GapReason): unknown => due.push(() => onGap?.(seq, count, reason)),
    reset: (seq: Seq): unknown => due.push(() => onReset?.(seq)),
    drop: (item: Item, seq: Seq, reason: DropReason): unknown => due.push(() => onDrop?.(item, seq, reason)),
  });
  const puller = new Puller(source);
  let nowMs = 0;
  let ending: { error?: unknown } | undefined;
  signal?.addEventListener('abort', puller.interrupt);
  try {
    while (ending === undefined) {
      signal?.throwIfAborted();
      const askedMs = performance.now();
      try {
        const result = await puller.next(Math.max(0, stream.deadlineMs - nowMs));
        nowMs += performance.now() - askedMs;
        if (result?.done) ending = {};
        else if (result)
          stream.push(numberOf(result.value), result.value, nowMs, { fingerprint: fingerprint?.(result.value) });
      } catch (error) {
        ending = { error };
      }
      if (ending === undefined) stream.expire(nowMs);
      else stream.end(nowMs);
      for (const next of due.splice(0)) {
        signal?.throwIfAborted();
        if (typeof next === 'function') next();
        else yield next.item;
      }
    }
    if ('error' in ending) throw ending.error;
  } finally {
    signal?.removeEventListener('abort', puller.interrupt);
    await puller.close();
  }
}
