// How a stream follows its sender. The notation is explained in support/timeline.ts.
import { describe, expect, test } from 'vitest';
import { Resequencer } from '../../src/order/resequencer.js';
import { Rules } from '../../src/order/rules.js';
import { range } from '../support/daemon.js';
import { cases, parseArrivals, parseOutput, play } from '../support/timeline.js';

// biome-ignore format: one case a row
describe('new content is not thrown away', () => cases([
  ['a sensor that starts at 0 on each wake', {}, "0@0 0'@30000 0''@60000", "0@0 reset@31000 0'@31000 reset@61000 0''@61000"],
  ['one whose reading comes back', {}, "0@0 0'@5000 0@10000", "0@0 reset@6000 0'@6000 reset@11000 0@11000"],
  ['a stuck counter', {}, "7@0 7'@25 7''@50 7'''@75", "7@0 reset@50 7'@50 reset@75 7''@75 reset@1075 7'''@1075"],
  ['a stuck counter, from the first wait on', { start: 'auto' }, "7@0 7'@25 7''@50", "7@25 reset@50 7'@50 reset@1050 7''@1050"],
  ['two datagrams after a restart', {}, "1..20@0 1..2'@11000+1", "1..20@0 reset@12000 1..2'@12000"],
  ['a slow sender after a restart', {}, "1..20@0 1..3'@11000+30000", "1..20@0 reset@12000 1'@12000 2..3'@41000+30000"],
  ['a restart whose second datagram is lost', {}, "0@0 0'@9000 2'@9100", "0@0 reset@10000 0'@10000 gap(1,1)@10000 2'@10000"],
  ['a restart into an old outage', {}, "0@0 100..110@10 50'@9000", "0@0 gap(1,99)@110 100..110@110 reset@10000 50'@10000"],
  ['a restart below a young run', {}, "500..520@0 400'@10", "500..520@0 reset@1010 400'@1010"],
  ['a restart just below an old run', {}, "5..9@0 4'@3000", "5..9@0 reset@4000 4'@4000"],
  ['a restart with a burst of loss in it', {}, "0..200@0 0'@500 80..82'@550", "0..200@0 reset@600 0'@600 gap(1,79)@650 80..82'@650"],
  ['a restart within the first wait', { start: 'auto' }, '9000..9001@0 0..2@10', '9000..9001@10 reset@110 0..2@110'],
  ['three that outlast two', {}, '9000@0 9002@1 17..19@2 9003@3 9004@4', '9000@0 gap(9001,1)@101 9002..9004@101 reset@1002 17..19@1002'],
  ['a counter that wraps unannounced', {}, '2147483645..2147483646@0 1..2@10+1 2147483647@12 3..5@13+1', '2147483645..2147483646@0 2147483647@12 reset@110 1..5@110'],
  ['the same, announced', { range: [1, 2147483647] }, '2147483645..2147483646@0 1..2@10+1 2147483647@12 3..5@13+1', '2147483645..2147483646@0 2147483647@12 1..2@12 3..5@13+1'],
  ['loops of two', {}, "1..2@0+1 1..2'@2+1 1..2''@4+1", "1..2@0+1 reset@4 1..2'@4 reset@1004 1..2''@1004"],
  ['loops, joined in the middle', {}, "3..4@0 1..4'@2 1..4''@4", "3..4@0 reset@4 1..4'@4 reset@104 1..4''@104"],
  ['the same data, but for its first datagram', {}, "0..99@0 0'@500 1..99@500", "0..99@0 reset@600 0'@600 1..99@600"],
  ['a new run that comes to repeat the old', {}, "0..9@0 0..4'@500 5..9@750", "0..9@0 reset@600 0..4'@600 5..9@750"],
  ['a narrow counter that has come round unseen', { bits: 8 }, '0..255@0+4 200..255@2000+40', '0..255@0+4 reset@3000 200..224@3000 225..255@3000+40'],
]));

// biome-ignore format: one case a row
describe('what a live stream contradicts is dropped', () => cases([
  ['a stray within max-jump', {}, '0..99@0+20 950@1000', '0..99@0+20', { stray: 1 }],
  ['a stray that the stream reaches', {}, "0..99@0+20 90'@1000", '0..99@0+20', { stray: 1 }],
  ['a copy that came far too early', {}, '0..99@0+20 90@1000', '0..99@0+20', { stray: 1 }],
  ['three strays together', {}, '0..99@0+20 5000..5002@1000', '0..99@0+20', { stray: 3 }],
  ['two strays, half a second apart', {}, '0..99@0+20 5000@100 5001@600', '0..99@0+20', { stray: 2 }],
  ['a stray and its copy', {}, '0..99@0+20 5000@100 5000@101', '0..99@0+20', { stray: 1, duplicate: 1 }],
  ['a stray on a slow stream', {}, "0..4@0+600 1'@1900", '0..4@0+600', { stray: 1 }],
  ['each datagram again with another header', {}, "0..19@0+20 5..8'@101+20", '0..19@0+20', { stray: 4 }],
  ['an old stray does not spoil a restart', {}, "0..49@0+20 30'@700 0..9'@1000", "0..49@0+20 reset@1100 0..9'@1100", { stray: 1 }],
  ['more strays than candidates', { maxJump: 5 }, "0..499@0+1 0'@300 50'@300 100'@300 150'@300 200'@300 250'@300", '0..499@0+1', { stray: 6 }],
  ['a straggler after a restart', {}, "0..898@0 0..49'@100+20 899@290", "0..898@0 reset@200 0..5'@200 6..49'@220+20", { late: 1 }],
  ['a straggler from a gap of the former run', {}, "0..499@0 501..600@0 0..49'@200+20 500@400", "0..499@0 gap(500,1)@100 501..600@100 reset@300 0..5'@300 6..49'@320+20", { late: 1 }],
  ['a copy from the former run', {}, "0..50@0 0..9'@100 40@900", "0..50@0 reset@200 0..9'@200", { duplicate: 1 }],
  ['a copy from the former run, in sequence for the new', {}, "0..9@0 0..4'@100 5@210 5'@220", "0..9@0 reset@200 0..4'@200 5'@220", { duplicate: 1 }],
  ['a copy from the run that is being left', {}, "0..9@0 0..4'@10 5@20 3@21 5'@30", "0..9@0 reset@110 0..5'@110", { duplicate: 2 }],
]));

// biome-ignore format: one case a row
describe('a wrong guess heals', () => cases([
  ['a suspected stray is used if the real one is lost', {}, '0..49@0+10 80@100 50..79@500+10 81..99@810+10', '0..49@0+10 50..79@500+10 80..91@910 92..99@920+10'],
  ['a slow stream goes on after a stray', {}, '0..2@0+2000 500@4100 3..4@6000+2000', '0..2@0+2000 gap(3,497)@4200 500@4200 reset@7000 3@7000 4@8000'],
  ['a stream goes on below a short jump', {}, '0@0 30@10 1..8@200+200', '0@0 gap(1,29)@110 30@110 reset@1200 1..6@1200 7..8@1400+200'],
  ['a slow one does, at the price of two', {}, '0@0 30@10 1..4@2000+2000', '0@0 gap(1,29)@110 30@110 reset@6100 3@6100 4@8000', { late: 2 }],
  ['a slow stream goes on after leftovers', {}, '9000@0 17..19@100 9001..9002@600+2000', '9000@0 reset@200 17..19@200 reset@1600 9001@1600 9002@2600'],
  ['a stream goes on below strays that last a while', {}, '0@0 500..509@10+50 1..100@520+20', '0@0 gap(1,499)@110 500..502@110 503..509@160+50 reset@1120 1..31@1120 32..100@1140+20'],
  ['two paths go on below a jump', { paths: 2 }, '0@0 b:0@1 5000..5019@10 1..9@200+20 b:1..9@210+20', '0@0 gap(1,4999)@110 5000..5019@110 reset@300 1..6@300 7..9@320+20', { duplicate: 10 }],
  ['a whole burst below a stray', {}, '0@0 500@10 1..99@200', '0@0 gap(1,499)@110 500@110 reset@1200 1..99@1200'],
  ['scattered stragglers are no sender', {}, '0@0 100..120@10 10@200 30@600 50@1000', '0@0 gap(1,99)@110 100..120@110', { late: 3 }],
  ['a sender that moves to another listener', { paths: 2 }, "0..99@0 b:0..9'@5000+200", "0..99@0 reset@6000 0..5'@6000 6..9'@6200+200"],
  ['a route that gets shorter is no stray', {}, '0..9@0+10 60..79@95+5 10..19@100+10', '0..19@0+10 gap(20,40)@195 60..79@195'],
]));

// biome-ignore format: one case a row
describe('copies cause no reset', () => cases([
  ['the last few, after a pause', {}, '0..99@0 90..99@5000', '0..99@0', { duplicate: 10 }],
  ['many, for seconds', {}, '0..99@0 50..99@5000+100', '0..99@0', { duplicate: 50 }],
  ['a scattered few from the start', {}, '0..99@0 0@500 10@500 20@500', '0..99@0', { duplicate: 3 }],
  ['the first few, and then the stream goes on', {}, '0..99@0 0..4@500 100@900', '0..99@0 100@900', { duplicate: 5 }],
  ['a whole burst, at once', {}, '0..99@0 0..99@10', '0..99@0', { duplicate: 100 }],
  ['all that went before, with each new one', {}, '0@0 0..1@2000 0..2@4000 0..3@6000 0..4@8000', '0..4@0+2000', { duplicate: 10 }],
  ['the same few again and again', {}, '0..9@0 0@2000 1@4000 0@6000 1@8000 0@10000', '0..9@0', { duplicate: 5 }],
  ['from further back than a slow stream remembered at first', {}, '0..499@0+500 0..299@50100+500', '0..499@0+500', { stray: 69, duplicate: 231 }],
  ['on two paths, with a new one right after', { paths: 2 }, '0@0 b:0@1 0@2000 1@2001 b:1@2020', '0@0 1@2001', { duplicate: 3 }],
  ['the slower path, just after a restart', { paths: 2 }, "0..598@0 b:0..597@40 0..9'@200+20 b:598@201 b:0..9'@240+20", "0..598@0 reset@300 0..5'@300 6..9'@320+20", { duplicate: 609 }],
  ['the slower path, from before the stream began', { paths: 2 }, '100..199@0+10 b:0..199@5+10', '100..199@0+10', { late: 100, duplicate: 100 }],
  ['the slower path, in a gap for seconds', { paths: 2 }, '0..9@0 b:0..9@1 100..120@10 b:10..99@200+30', '0..9@0 gap(10,90)@110 100..120@110', { duplicate: 10, late: 90 }],
  ['the slower path, more than half a lap behind', { paths: 2, bits: 12 }, '0..2999@0 b:0..2999@10', '0..2999@0', { duplicate: 3000 }],
  ['the slower path, after the sender ended', { paths: 2, bits: 8 }, "5@0 b:5@1 6..8!@2 0..1'@10 b:6..8!@12 b:0..1'@20", "5@0 6..8!@2 end@10 0..1'@10", { duplicate: 6 }],
]));

// biome-ignore format: one case a row
describe('copies from where the run began are a replay', () => cases([
  ['after a short pause, and further than before', {}, '0..3999@0 0..4010@500', '0..3999@0 reset@600 0..4010@600'],
  ['with no pause, once the run is old', {}, '0..99@0+20 0..49@2000', '0..99@0+20 reset@2100 0..49@2100'],
  ['with its first datagrams lost', {}, '0..99@0 20..99@500', '0..99@0 reset@600 20..99@600'],
  ['a short one waits longer', {}, '0..99@0 0..4@500', '0..99@0 reset@1500 0..4@1500'],
  ['a slow one loses two', {}, '0..9@0 0..3@5000+2000', '0..9@0 reset@9100 2@9100 3@11000', { duplicate: 2 }],
]));

// biome-ignore format: one case a row
describe('steps', () => cases([
  ['nothing is held or lost', { step: 2 }, '1@0 3@1 7@2 5@3', '1@0 3@1 5@3 7@3'],
  ['a gap counts steps', { step: 10 }, '0@0 30@1', '0@0 gap(10,2)@101 30@101'],
  ['so does max-jump', { step: 5000 }, '0@0 10000@1', '0@0 gap(5000,1)@101 10000@101'],
]));

// biome-ignore format: one case a row
describe('a repaired datagram', () => cases([
  ['fills its gap', {}, '0@0 2@1 1r@50', '0@0 1r@50 2@50'],
  ['is never a restart', {}, "0..9@0 0..5'r@5000", '0..9@0', { duplicate: 6 }],
  ['is late at once', {}, '0@0 50@1 1..9r@200+200', '0@0 gap(1,49)@101 50@101', { late: 9 }],
]));

// biome-ignore format: one case a row
describe('by number alone', () => cases([
  ['new content is a duplicate', { restart: 'off' }, "0..5@0 0..9'@5000", "0..5@0 6..9'@5000", { duplicate: 6 }],
  ['what lies before the start is late', { restart: 'off' }, '5000@0 0..9@5000', '5000@0', { late: 10 }],
  ['what is forgotten is late', { restart: 'off' }, '0..99@0+1000 3@100000', '0..99@0+1000', { late: 1 }],
  ['a stray within max-jump is believed', { restart: 'off' }, '0..9@0+20 900@30', '0..6@0+20 gap(7,893)@130 900@130', { late: 3 }],
  ['the first wait runs its time', { restart: 'off', start: 'auto' }, "9000..9001@0 9000'@5 7@10", '7@100 gap(8,8992)@100 9000..9001@100', { duplicate: 1 }],
]));

// biome-ignore format: one case a row
describe("after the sender's end", () => cases([
  ['data in sequence is a new stream', {}, '5!@0 6@10', '5!@0 end@10 6@10'],
  ['so is data far ahead', {}, '5!@0 9000@10', '5!@0 end@10 9000@10'],
  ['and new content under an old number', {}, "0..4@0 5!@0 2'@10", "0..4@0 5!@0 end@10 2'@10"],
  ['a copy is not', {}, '0..4@0 5!@0 2@10', '0..4@0 5!@0 end@110', { duplicate: 1 }],
  ['nor a straggler', {}, '0@0 2!@1 2!@90 1@150', '0@0 gap(1,1)@101 2!@101 end@250', { duplicate: 1, late: 1 }],
  ['nor a straggler from a wide gap', {}, '0@0 9!@1 9!@90 1@150', '0@0 gap(1,8)@101 9!@101 end@250', { duplicate: 1, late: 1 }],
  ['nor a repair', {}, '5!@0 4r@10', '5!@0 end@110', { late: 1 }],
  ['nor a slower path that began earlier', { paths: 2 }, '5@0 b:3@1 6!@2 b:4@3', '5@0 6!@2 end@1003', { late: 2 }],
  ['a heartbeat does not undo it', {}, '5!@0 6x0@10', '5!@0 6x0@10 end@110'],
]));

// biome-ignore format: one case a row
describe('heartbeats and counts', () => cases([
  ['an old heartbeat is no restart', {}, '100@0 5x0@3000', '100@0', { late: 1 }],
  ['a heartbeat is a sign of life', {}, "0..5@0 2'@10 6x0@500", '0..5@0 6x0@500', { stray: 1 }],
  ['held heartbeats all go out', {}, '1@0 3x0@1 3x0@2 2@3', '1@0 2@3 3x0@3 3x0@3'],
  ["a new run's heartbeat goes with it", {}, "0..9@0 0..2'@500 3x0@510", "0..9@0 reset@600 0..2'@600 3x0@600"],
  ["a former run's heartbeat is dropped at once", {}, "0..99@0 0..2'@200 100x0@350", "0..99@0 reset@300 0..2'@300", { late: 1 }],
  ["a former run's repair is too", {}, "0..99@0 0..2'@200 100r@350", "0..99@0 reset@300 0..2'@300", { late: 1 }],
  ['a repair does not end a candidate', {}, "0..9@0 0..2'@500 1''r@510 3'@520", "0..9@0 reset@600 0..3'@600", { duplicate: 1 }],
  ['repairs do not make a replay', {}, '0..9@0 0@500 1..9r@500', '0..9@0', { duplicate: 10 }],
  ["one path's next heartbeat is new", { paths: 2 }, '1@0 b:1@1 2x0@10 2@20 b:3x0@30', '1@0 2x0@10 2@20 3x0@30', { duplicate: 1 }],
  ['a path goes on with heartbeats alone', { paths: 2 }, '1@0 2x0@10 2x0@20 b:2x0@3000', '1@0 2x0@10 2x0@20 2x0@3000'],
  ['one lost datagram of many numbers is no jump', {}, '0x100@0 400x100@1 100x100@60 200x100@70', '0x100@0 100x100@60 200x100@70 gap(300,100)@101 400x100@101'],
  ['an overlap that waited is forwarded', {}, '0@0 3x4@1 1x3@2', '0@0 1x3@2 3x4@2'],
]));

// biome-ignore format: one case a row
describe('a lap of the counter', () => cases([
  ['the slower path brings what the other lost', { paths: 2, bits: 12 }, '0..9@0 12..2999@0 b:0..99@200', '0..9@0 gap(10,2)@0 12..2999@0', { duplicate: 98, late: 2 }],
  ['a jump to the same content on the same path is a jump', { paths: 2, bits: 12 }, '0..2999@0 500..501@10', '0..2999@0 gap(3000,1596)@110 500..501@110'],
  ['half a lap ends the first wait', { start: 'auto', bits: 8 }, '10..137@0', '10..137@0'],
]));

describe('new rules while a stream runs', () => {
  const retuned = (options, changes, atMs, arrivals) => {
    let done = false;
    return play(options, parseArrivals(arrivals), (_held, stream, nowMs) => {
      if (nowMs >= atMs && !done) stream.retune(new Rules({ idleTimeoutMs: 60_000, ...options, ...changes }), nowMs);
      done ||= nowMs >= atMs;
    }).lines;
  };

  test.each([
    ['a shorter timeout', {}, { timeoutMs: 20 }, 10, '0@0 2@10', '0@0 gap(1,1)@30 2@30'],
    ['no timeout ends the first wait', { start: 'auto' }, { timeoutMs: 0 }, 10, '6@0 5@10', '5..6@10'],
    ['another one does not', { start: 'auto' }, { timeoutMs: 50 }, 0, '6@0 5@10', '5..6@50'],
    ['a second path, whose copies differ', {}, { paths: 2 }, 9, "0..9@0+1 b:0..10'@20", "0..9@0+1 10'@20"],
    [
      'a second path during a restart',
      {},
      { paths: 2 },
      500,
      "0..9@0 0..4'@500 b:0..5'@510",
      "0..9@0 reset@600 0..5'@600",
    ],
  ])('%s', (_name, options, changes, atMs, arrivals, expected) => {
    expect(retuned(options, changes, atMs, arrivals)).toEqual(parseOutput(expected));
  });
});

test.each([
  ['the first wait', { start: 'auto' }, '5@0', '5@0'],
  ['a gap', {}, '0@0 2@1', '0@0 gap(1,1)@1 2@1'],
  ['a jump', {}, '0@0 5000@1', '0@0 gap(1,4999)@1 5000@1'],
  ['a restart', {}, "0..5@0 0'@1", "0..5@0 reset@1 0'@1"],
])('shed ends %s', (_name, options, arrivals, expected) => {
  const { lines } = play(options, parseArrivals(arrivals), (_held, stream, nowMs) => stream.shed(nowMs));
  expect(lines).toEqual(parseOutput(expected));
});

test('expire does nothing before its time, or with no stream', () => {
  const delivered = [];
  const stream = new Resequencer({}, { deliver: (item) => delivered.push(item) });
  stream.expire(0);
  stream.shed(0);
  stream.end(0);
  stream.push(5, 'five', 0);
  stream.expire(99);
  expect([delivered, stream.deadlineMs]).toEqual([[], 100]);
});

test('a stream tells its expected number once it has started', () => {
  const seen = [];
  play({ start: 'auto' }, parseArrivals('5@0 6@200'), (_held, stream) =>
    seen.push([stream.expected, stream.missing()]),
  );
  expect(seen).toEqual([
    [undefined, []],
    [7, []],
  ]);
});

test('scattered stragglers do not crowd a restart out', () => {
  const holes = range(8)
    .map((hole) => `${hole * 300 + 1}..${hole * 300 + 299}@${hole * 1000}+3`)
    .join(' ');
  const stragglers = range(6, 2)
    .map((hole) => `${hole * 300}@8510`)
    .join(' ');
  const { lines, dropped } = play({}, parseArrivals(`${holes} 2'@8500 ${stragglers} 1'@8520 3'@8520`));
  expect([lines.slice(-4), dropped]).toEqual([parseOutput("reset@8600 1..3'@8600"), { late: 6 }]);
});

test('a repaired datagram is no sign of disorder', () => {
  expect(play({}, parseArrivals('0@0 3@1 1r@50 2r@500')).only('reordered')).toEqual([]);
});

test('a stream says what it is missing, and since when', () => {
  let missing;
  play({ bits: 8 }, parseArrivals('253@0 1@10 7x2@20 255@30 9@40'), (_held, stream) => {
    missing = stream.missing();
  });
  expect(missing).toEqual([
    { seq: 254, count: 1, sinceMs: 10 },
    { seq: 0, count: 1, sinceMs: 10 },
    { seq: 2, count: 5, sinceMs: 20 },
  ]);
});

test('an 8-bit counter at 4,000 a second stays in order over an outage of 200', () => {
  const sent = range(3000).filter((index) => index < 1000 || index >= 1200);
  const arrivals = sent.map((index) => ({ seq: index % 256, atMs: index / 4, index, facts: { fingerprint: index } }));
  expect(
    play({ bits: 8 }, arrivals)
      .only('data')
      .map(({ arrival }) => arrival.index),
  ).toEqual(sent);
});

test('timeout auto covers the skew of two paths before any loss', () => {
  let timeoutMs;
  play({ timeoutMs: 'auto', paths: 2 }, parseArrivals('0..99@0+10 b:0..99@300+10'), (_held, stream) => {
    timeoutMs = stream.timeoutMs;
  });
  expect(timeoutMs).toBeCloseTo(300 * 1.15 + 10);
});
