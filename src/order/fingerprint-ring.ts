/** How many of its last numbers a stream remembers. A power of two. */
export const REMEMBERED_NUMBERS = 4096;
const WORDS = REMEMBERED_NUMBERS / 2;
/** Up to this length a plain array is smaller than a typed one, with its buffer and allocator overhead. */
const MAX_PLAIN_WORDS = 64;

/** 16-bit values by an ever-rising index, two to a word. The last 4,096 are kept, in memory that grows with use. */
export type FingerprintRing = number[] | Int32Array;

export function emptyRing(): FingerprintRing {
  return new Array<number>(4).fill(0);
}

/** The ring itself, or a larger one, with room for the indexes below `end`. */
export function ringFor(ring: FingerprintRing, end: number): FingerprintRing {
  if (end <= ring.length * 2 || ring.length === WORDS) return ring;
  let words = ring.length;
  while (words * 2 < end && words < WORDS) words = Math.min(words * 4, WORDS);
  const larger = words <= MAX_PLAIN_WORDS ? new Array<number>(words).fill(0) : new Int32Array(words);
  for (let word = 0; word < ring.length; word++) larger[word] = ring[word]!;
  return larger;
}

export function fingerprintAt(ring: FingerprintRing, index: number): number {
  return (ring[(index >> 1) & (WORDS - 1)]! >> ((index & 1) * 16)) & 0xffff;
}

export function setFingerprint(ring: FingerprintRing, index: number, fingerprint: number): void {
  const word = (index >> 1) & (WORDS - 1);
  const shift = (index & 1) * 16;
  ring[word] = (ring[word]! & ~(0xffff << shift)) | (fingerprint << shift);
}
