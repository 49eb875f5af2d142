import { describe, expect, test } from 'vitest';
import { Counter } from '../../src/order/counter.js';
import { cases, check, parseArrivals, play } from '../support/timeline.js';
import { SCENARIOS } from './scenarios.js';

describe('worked examples', () => test.each(SCENARIOS)('$name', check));

// biome-ignore format: one case a row
describe('start and wrap', () => cases([
  ['with no timeout, auto acts as first', { start: 'auto', timeoutMs: 0 }, '5@0 4@1 6@2', '5@0 6@2', { late: 1 }],
  ['the tolerance ends the first wait', { start: 'auto', gapTolerance: 2 }, '7@0 5@1 6@2', '5..7@2'],
  ['a stray among the first is not followed', { start: 'auto' }, '100@0 30000@5 101@10 102@200', '100..101@100 102@200', { stray: 1 }],
  ['a given start waits for its number', { start: 3 }, '4@0 3@10', '3..4@10'],
  ['64 bits wrap exactly', { bits: 64 }, '18446744073709551614@0 0@1 18446744073709551615@2', '18446744073709551614@0 18446744073709551615@2 0@2'],
  ['a gap above 2^53 is exact', {}, '1@0 18446744073709551614..18446744073709551615@5', '1@0 gap(2,18446744073709551612)@105 18446744073709551614..18446744073709551615@105'],
  ['half the number space forces the gap', { bits: 8, timeoutMs: 0 }, '0@0 2..129@1', '0@0 gap(1,1)@1 2..129@1'],
  ['disorder at half the number space is still ahead', { bits: 8 }, '0@0 2..127@1 130@2 128..129@3', '0@0 gap(1,1)@2 2..127@2 128..130@3'],
]));

// biome-ignore format: one case a row
describe('lone jumps', () => cases([
  ['one that the stream reaches goes out in its place', { maxJump: 5 }, '0@0 9@1 1..8@2', '0@0 1..9@2'],
  ['it does not count against the tolerance', { gapTolerance: 1 }, '0@0 5000@1 2@2 1@3', '0@0 1..2@3', { stray: 1 }],
  ['nearby disorder does not vouch for an old stray', { maxJump: 10 }, '0@0 20@1 1..12@2 14@500 13@501', '0@0 1..12@2 13..14@501', { stray: 1 }],
  ['a stream that is never without a gap still refutes it', {}, '0@0 5000@1 2..3@2', '0@0 gap(1,1)@102 2..3@102', { stray: 1 }],
  ['a longer timeout is its wait', { timeoutMs: 3000 }, '0@0 5000@10', '0@0 gap(1,4999)@3010 5000@3010'],
]));

// biome-ignore format: one case a row
describe('restarts', () => cases([
  ['restart off follows none', { restart: 'off' }, "0..5@0 0..3'@10", '0..5@0', { duplicate: 4 }],
  ['one is followed with no timeout', { timeoutMs: 0 }, "0..5@0 0..3'@10", "0..5@0 reset@1010 0..3'@1010"],
  ['a shuffled new run overtakes its old number', {}, "0..9@0 0..8'@10 10'@11 9'@12", "0..9@0 reset@110 0..10'@110"],
  ['an early datagram of the new run goes with it', {}, "0..3@0 0'@10 6'@11 1..5'@12 7'@13", "0..3@0 reset@110 0..7'@110"],
  ['a repeat of the last datagram is none', {}, '0..4@0 4@3000 5..9@3001', '0..4@0 5..9@3001', { duplicate: 1 }],
  ['a run of one datagram restarts', {}, "0@0 0..3'@10", "0@0 reset@110 0..3'@110"],
  ['a copy does not hold back what is in sequence', {}, '0@0 0..1@2000', '0@0 1@2000', { duplicate: 1 }],
  ['two restarts within one wait', {}, "0..5@0 0..5'@10 0..5''@20", "0..5@0 reset@20 0..5'@20 reset@120 0..5''@120"],
  ['a stream with an open gap refutes leftovers', {}, '9000@0 9002@1 17..19@2 9003..9022@10+10', '9000@0 gap(9001,1)@101 9002..9012@101 9013..9022@110+10', { stray: 3 }],
  ['the real stream returns after a believed stray', {}, '10@0 50000@1 11..13@2000', '10@0 gap(11,49989)@1001 50000@1001 reset@2100 11..13@2100'],
  ['a fast stream still knows its late ones', {}, '0@0 2..9000@1 1@150 9001@151', '0@0 gap(1,1)@101 2..9000@101 9001@151', { late: 1 }],
  ['a copy 4,096 numbers back is remembered', {}, '0..4999@0 904..906@10', '0..4999@0', { duplicate: 3 }],
]));

// biome-ignore format: one case a row
describe('counts and the sender\'s end', () => cases([
  ['a datagram covers its count', {}, '1x3@0 9x2@1 4x5@2', '1x3@0 4x5@2 9x2@2'],
  ['an overlap is forwarded', {}, '1x3@0 2x4@1 6@2', '1x3@0 2x4@1 6@2'],
  ['a held datagram that another covers is a duplicate', {}, '1@0 4@1 2x5@2', '1@0 2x5@2', { duplicate: 1 }],
  ['heartbeats advance nothing', {}, '1@0 2x0@1 2x0@2 2@3', '1@0 2x0@1 2x0@2 2@3'],
  ['a heartbeat keeps its place', {}, '1@0 3@1 3x0@2 2@3', '1@0 2@3 3x0@3 3@3'],
  ['a heartbeat reveals a lost tail', {}, '1@0 5x0@10', '1@0 gap(2,3)@110 5x0@110'],
  ['overtaken heartbeats are no restart', {}, '1..5@0 2..4x0@1', '1..5@0', { duplicate: 3 }],
  ['a count above max-jump is company', {}, '1@0 3x2000@1 2003@2', '1@0 gap(2,1)@101 3x2000@101 2003@101'],
  ['every terminator goes out, then one end', { bits: 8 }, '5@0 7!@1 6!@2 8!@3', '5@0 6..7!@2 8!@3 end@103'],
  ['a heartbeat overtaken by the end starts nothing', {}, '1@0 2x0!@1 2x0@2', '1@0 2x0!@1 2x0@2 end@102'],
  ['data right after the end is a new stream', { bits: 8 }, "5@0 6..8!@1 0..1'@10", "5@0 6..8!@1 end@10 0..1'@10"],
]));

// biome-ignore format: one case a row
describe('redundant paths', () => cases([
  ['the first copy wins and fills losses', { paths: 2 }, '0@0 2@2 b:0..2@20+1', '0@0 1..2@21', { duplicate: 2 }],
  ['a path that lags by seconds', { paths: 2 }, '0..9@0+1 b:0..9@5000+1', '0..9@0+1', { duplicate: 10 }],
  ['a path that lags beyond memory', { paths: 2 }, '0..9999@0 b:0..9999@500+1', '0..9999@0', { duplicate: 10000 }],
  ['copies that differ, shuffled, after the other went quiet', { paths: 2 }, "0..9@0 b:9'@50 b:0..8'@51", '0..9@0', { duplicate: 10 }],
  ['the lagging path takes over', { paths: 2 }, "0..4@0 b:0..7'@3000+1", "0..4@0 5..7'@3005+1", { duplicate: 5 }],
  ['one restart on both', { paths: 2 }, "0..9@0+1 b:0..9@20+1 0..9'@15+1 b:0..9'@35+1", "0..9@0+1 reset@115 0..9'@115", { duplicate: 20 }],
  ['one restart, on a path seconds behind', { paths: 2 }, "0..9@0+100 0..4'@1000+100 b:0..9@850+100 b:0..5'@1850+100", "0..9@0+100 reset@1200 0..2'@1200 3..4'@1300+100 5'@2350", { duplicate: 15 }],
  ['the slower path brings the old run\'s lost tail', { paths: 2 }, "0..8@0 b:0..9@20 0..3'@10 b:0..3'@30", "0..8@0 9@20 reset@110 0..3'@110", { duplicate: 13 }],
  ['the same script twice on both', { paths: 2 }, '0..4@0 b:0..4@20 0..4@3000 b:0..4@3020', '0..4@0 reset@3100 0..4@3100', { duplicate: 10 }],
  ['a path that was down through a restart returns', { paths: 2 }, "0..9@0 b:0..1@1 0..4'@500 b:5..6'@5000", "0..9@0 reset@600 0..4'@600 5..6'@5000", { duplicate: 2 }],
  ['each heartbeat goes out once', { paths: 2 }, '1@0 b:1@1 2x0@10 b:2x0@11 b:2x0@20 2x0@21', '1@0 2x0@10 2x0@20', { duplicate: 3 }],
]));

test('reorder delay runs from the first overtaking, for late ones too', () => {
  const { only } = play({}, parseArrivals('0@0 5@10 3@20 4@25 2@40 1@300'));
  expect(only('reordered').map(({ delayMs, late }) => [delayMs, late])).toEqual([
    [10, false],
    [15, false],
    [30, false],
    [290, true],
  ]);
});

test('gaps name their reason', () => {
  const reasons = (options, arrivals) =>
    play(options, parseArrivals(arrivals))
      .only('gap')
      .map((gap) => gap.reason);
  expect(reasons({ gapTolerance: 1 }, '0@0 2@1 4@2')).toEqual(['tolerance', 'timeout']);
  expect(reasons({ bits: 8, timeoutMs: 0 }, '0@0 2..128@1 130@2')).toEqual(['capacity', 'end']);
});

test('a counter may skip 0', () => {
  const counter = new Counter(255n, 1);
  expect(counter.locate(1, 255)).toBe(256);
  expect(counter.locate(255, 257)).toBe(255);
  expect([255, 256, 510, 511].map((position) => counter.numberAt(position))).toEqual([255, 1, 255, 1]);
});
