import { expect, test } from 'vitest';
import { range } from '../support/daemon.js';
import { playMixedWorld } from './worlds/mixed.js';
import { LONGEST_HOLD_MS } from './worlds/world.js';

// Each of these goes wrong if one of the core's conditions is taken away.
// biome-ignore format: a plain list
const TELLING_SEEDS = [
  1, 11, 15, 30, 54, 58, 80, 92, 93, 95, 96, 100, 105, 107, 108, 125, 157, 168, 191, 192, 194, 200, 218, 220, 234,
  238, 252, 272, 287, 288, 289, 304, 308, 331, 367, 442, 460, 471, 507, 508, 515, 531, 561, 581, 599, 612, 641, 654,
  663, 690, 704, 728, 739, 765, 798, 801, 938, 953, 963, 964, 1003, 1020, 1023, 1054, 1088, 1196, 1275, 1483, 1664,
  1679, 1968, 2046, 2085, 2210, 2525, 2607, 2627, 2641, 2939, 2953, 3161, 3168, 3367, 3532, 4017, 4155, 4433, 4650,
  5392, 5776, 6091, 6176, 6235, 6257, 6435, 6770, 7320, 7811, 8080, 8260, 8363, 8505, 8848, 8913, 10930, 11114,
  11486, 11572, 11721, 11921, 11968, 12014, 12633, 12833, 13689, 13981, 14325, 17135, 18446, 19713, 24470, 30862,
  32559, 33469, 36320, 47729,
];

test.each(TELLING_SEEDS)('mixed world %i comes out exactly as sent', (seed) => {
  expect(playMixedWorld(seed)).toMatchObject({ wrong: 0, stuck: 0 });
});

// Many of these cannot be decided: they have runs of one or two datagrams, with the same content, on lagging paths.
test('most mixed worlds come out exactly as sent, and none holds too long', () => {
  const worlds = range(Number(process.env.SEEDS ?? 12) * 200).map(playMixedWorld);
  expect(worlds.filter(({ stuck, longestHoldMs }) => stuck > 0 || longestHoldMs > LONGEST_HOLD_MS + 1e-6)).toEqual([]);
  expect(worlds.filter(({ wrong }) => wrong === 0).length / worlds.length).toBeGreaterThan(0.55);
});
