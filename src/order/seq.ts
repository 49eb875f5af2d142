/**
 * An exact integer: a `number` wherever one is exact, a `bigint` only beyond that.
 * Each value has one form, so `===` and `<` work on any two.
 */
export type Seq = number | bigint;

const MAX_SAFE = BigInt(Number.MAX_SAFE_INTEGER);

export function toSeq(value: bigint): Seq {
  return value <= MAX_SAFE && value >= -MAX_SAFE ? Number(value) : value;
}

export function plus(seq: Seq, count: number): Seq {
  if (typeof seq === 'number' && seq + count <= Number.MAX_SAFE_INTEGER) return seq + count;
  return toSeq(BigInt(seq) + BigInt(count));
}

/** `to - from`, for comparing with limits: it rounds above 2^53. */
export function distance(from: Seq, to: Seq): number {
  if (typeof from === 'number' && typeof to === 'number') return to - from;
  return Number(BigInt(to) - BigInt(from));
}

/** How many steps lead from `from` up to `to`, the last perhaps short. */
export function exactDistance(from: Seq, to: Seq, step: number): Seq {
  const rounded = distance(from, to);
  if (Number.isSafeInteger(rounded)) return Math.ceil(rounded / step);
  return toSeq((BigInt(to) - BigInt(from) + BigInt(step - 1)) / BigInt(step));
}
