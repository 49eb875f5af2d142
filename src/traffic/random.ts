export type Random = () => number;

/** Numbers from 0 up to 1 that depend on the seed alone: a counter through MurmurHash3's finaliser. */
export function seededRandom(seed: number): Random {
  let counter = scramble(seed);
  return (): number => {
    counter = (counter + 0x9e3779b9) | 0;
    return (scramble(counter) >>> 0) / 2 ** 32;
  };
}

function scramble(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}
