import { ArrivalQueue } from './arrival-queue.js';
import type { Entry } from './entry.js';
import type { Rules } from './rules.js';
import { distance } from './seq.js';

/** Rule 6: held entries that are too far ahead to be trusted. They set no gap's deadline. */
export class LoneJumps<Item> {
  readonly #arrivals: ArrivalQueue<Item> = new ArrivalQueue();

  get oldest(): Entry<Item> | undefined {
    return this.#arrivals.oldest;
  }

  deadlineMs(rules: Rules, timeoutMs: number): number {
    const waitMs = timeoutMs === Infinity ? rules.resyncAfterMs : Math.max(rules.resyncAfterMs, timeoutMs);
    return (this.#arrivals.oldest?.arrivalMs ?? Infinity) + waitMs;
  }

  add(entry: Entry<Item>, steps: number): void {
    entry.loneSinceStep = steps;
    this.#arrivals.add(entry);
  }

  remove(entry: Entry<Item>): void {
    entry.loneSinceStep = -1;
    this.#arrivals.remove(entry);
  }
}

export function areCompany<Item>(
  lower: Entry<Item> | undefined,
  higher: Entry<Item> | undefined,
  rules: Rules,
): boolean {
  if (lower === undefined || higher === undefined) return false;
  return distance(lower.position, higher.position) <= rules.maxJump || lower.end >= higher.position;
}
