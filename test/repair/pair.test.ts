import TinyQueue from 'tinyqueue';
import { expect, test } from 'vitest';
import { RistNumbering, RistSender } from '../../src/repair/rist-sender.js';
import { genericNack, parseRtcp, receiverReport } from '../../src/repair/rtcp.js';
import { seededRandom } from '../../src/traffic/random.js';
import { range } from '../support/daemon.js';
import { virtualRoute } from '../support/route.js';

const RIST = { listen: 'rist://127.0.0.1:5004', timeout: '200ms' };
const isResend = (packet) => (packet[11] & 1) === 1;

/** A sender and a receiving route, joined by a link. `loses(kind, bytes, atMs)` has kinds data, report and request. */
function pair({ flags = RIST, delayMs = () => 20, loses = () => false, receiverFromMs = 0, bufferMs = 1000 } = {}) {
  const due = new TinyQueue([], (a, b) => a.atMs - b.atMs || a.order - b.order);
  let order = 0;
  const at = (atMs, act) => due.push({ atMs, order: order++, act });
  const cross = (kind, bytes, nowMs, arrive) => loses(kind, bytes, nowMs) || at(nowMs + delayMs(kind), arrive);
  const toReceiver = (kind, bytes, nowMs) =>
    cross(
      kind,
      bytes,
      nowMs,
      (atMs) => atMs >= receiverFromMs && link.far.receive(bytes, { atMs, path: kind === 'data' ? 0 : 1 }),
    );
  const sendRtcp = (_path, bytes) =>
    cross('request', bytes, link.far.clock.nowMs, (atMs) => {
      for (const packet of link.sender.answer(bytes, atMs, 0).resends) toReceiver('data', packet, atMs);
    });
  const link = {
    at,
    sent: [],
    earlier: [],
    restartSender() {
      link.sender = new RistSender(new RistNumbering(), bufferMs);
    },
    restartReceiver() {
      link.earlier.push(...(link.far?.out ?? []));
      link.far = virtualRoute(flags, { sendRtcp });
    },
    send(count, fromMs, everyMs) {
      for (const index of range(count)) {
        at(fromMs + index * everyMs, (atMs) => {
          const serial = link.sent.push(`line ${link.sent.length} `.padEnd(200, '.'));
          toReceiver('data', link.sender.wrap(Buffer.from(link.sent.at(-1)), serial, atMs), atMs);
        });
      }
    },
    run(untilMs) {
      for (let atMs = 0; atMs < untilMs; atMs += 100)
        at(atMs, () => toReceiver('report', link.sender.report(atMs, 0), atMs));
      while (due.length > 0) {
        if (link.far.clock.step(due.peek().atMs)) continue;
        const { atMs, act } = due.pop();
        act(atMs);
      }
      link.far.finish();
      return [...link.earlier, ...link.far.out].map(({ payload }) => payload.subarray(12).toString());
    },
  };
  link.restartSender();
  link.restartReceiver();
  return link;
}

test.each(range(4))('5%% loss each way, requests too, across the wrap: seed %i', (seed) => {
  const random = seededRandom(seed);
  const link = pair({ flags: { ...RIST, timeout: '300ms' }, loses: () => random() < 0.05 });
  const count = seed === 0 ? 70_000 : 4000;
  link.send(count, 1, 0.5);
  expect(link.run(count / 2 + 1000)).toEqual(link.sent);
  const { stats } = link.far;
  expect(stats.repair.repaired.resend / count).toBeCloseTo(0.05, 1);
  expect([stats.reordered, stats.resets]).toEqual([0, 0]);
  expect(stats.repair.roundTripMs).toBeCloseTo(40, -1);
  expect(link.far.out.some(({ payload }) => isResend(payload))).toBe(false);
});

test('outages of the whole link, both ways, that are shorter than the timeout', () => {
  const link = pair({ loses: (_kind, _bytes, atMs) => atMs % 1000 > 500 && atMs % 1000 < 620 });
  link.send(5000, 1, 1);
  expect(link.run(6000)).toEqual(link.sent);
});

test('the first datagrams, and the last before each pause', () => {
  const lost = [0, 1, 19, 38, 39];
  const link = pair({
    loses: (kind, bytes) => kind === 'data' && !isResend(bytes) && lost.includes(bytes.readUInt16BE(2)),
  });
  link.send(20, 1, 5);
  link.send(20, 3000, 5);
  expect(link.run(5000)).toEqual(link.sent);
  expect(link.far.out[19].atMs).toBeLessThan(400);
});

test('a lone datagram that is lost three times', () => {
  let losses = 3;
  const link = pair({ loses: (kind) => kind === 'data' && losses-- > 0 });
  link.send(1, 1, 0);
  expect(link.run(2000)).toEqual(link.sent);
});

test('a sender that restarts, and loses its new first datagram', () => {
  const link = pair({
    loses: (kind, bytes) => kind === 'data' && !isResend(bytes) && bytes.readUInt16BE(2) % 50 === 0,
  });
  link.send(300, 1, 2);
  link.at(1500, link.restartSender);
  link.send(300, 1600, 2);
  expect(link.run(3000)).toEqual(link.sent);
});

test.each([
  ['starts late', { receiverFromMs: 1000 }],
  ['restarts', {}],
])('a receiver that %s has all from then on', (how, options) => {
  const link = pair({
    ...options,
    loses: (kind, bytes) => kind === 'data' && !isResend(bytes) && bytes.readUInt16BE(2) % 10 === 7,
  });
  link.send(1500, 1, 2);
  if (how === 'restarts') link.at(1000, link.restartReceiver);
  link.run(4000);
  const heard = link.far.out.map(({ payload }) => payload.subarray(12).toString());
  expect(heard).toEqual(link.sent.slice(Math.min(490, link.sent.indexOf(heard[0]))));
});

test('a receiver that restarts early in a stream forwards nothing twice', () => {
  const link = pair({ bufferMs: 30_000 });
  link.send(10, 1, 50);
  link.at(2000, link.restartReceiver);
  link.send(10, 4000, 50);
  expect(link.run(6000)).toEqual(link.sent);
});

test('on a round trip of 1.2 s, a request is repeated', () => {
  const random = seededRandom(4);
  const link = pair({
    flags: { ...RIST, timeout: '10s' },
    bufferMs: 12_000,
    delayMs: () => 600,
    loses: () => random() < 0.05,
  });
  link.send(4000, 1, 5);
  expect(link.run(35_000)).toEqual(link.sent);
});

test.each([
  ['the RTCP port is closed', { loses: (kind) => kind === 'report' }, [/reach UDP port 5005/]],
  ["the sender's buffer is too short", { bufferMs: 10 }, [/\?buffer=/]],
  ['all is well', {}, []],
])('the findings when %s', (_when, { loses = () => false, ...options }, fixes) => {
  const random = seededRandom(5);
  const link = pair({ ...options, loses: (kind) => loses(kind) || random() < 0.05 });
  link.send(2000, 1, 5);
  link.run(11_000);
  expect(link.far.findings()).toMatchObject(
    fixes.map((fix) => ({ kind: 'repair-fails', fix: expect.stringMatching(fix) })),
  );
});

test('reordering alone causes next to no requests', () => {
  const random = seededRandom(1);
  const link = pair({ delayMs: () => 20 + random() * 15 });
  link.send(10_000, 1, 1);
  expect(link.run(11_000)).toEqual(link.sent);
  expect(link.far.stats.reordered).toBeGreaterThan(5000);
  expect(link.far.stats.repair.requests).toBeLessThan(100);
});

test('asking stops when no answer could come in time', () => {
  const askedMs = [];
  const loses = (kind, bytes, atMs) => {
    if (kind === 'request' && parseRtcp(bytes).asked.includes(500)) askedMs.push(atMs);
    return kind === 'data' && (bytes.readUInt16BE(2) === 500 || (bytes.readUInt16BE(2) === 300 && !isResend(bytes)));
  };
  const link = pair({ loses });
  link.send(1000, 0, 1);
  expect(link.run(3000)).toEqual(link.sent.toSpliced(500, 1));
  const givenUpMs = 501 + 20 + 200;
  expect(askedMs.length).toBe(4);
  expect(askedMs.at(-1) + 40).toBeLessThanOrEqual(givenUpMs);
});

test('timeout auto leaves room for repair on a long path', () => {
  const random = seededRandom(2);
  const link = pair({
    flags: { ...RIST, timeout: 'auto' },
    delayMs: () => 80,
    loses: (_kind, _bytes, atMs) => atMs > 500 && random() < 0.02,
  });
  link.send(10_000, 1, 2);
  expect(link.run(21_000)).toEqual(link.sent);
});

test('nobody is sent more bytes than came from it, and nobody outside allow gets any', () => {
  const replies = [];
  const far = virtualRoute(
    { ...RIST, allow: '192.0.2.0/24' },
    { sendRtcp: (_path, bytes, to) => replies.push({ bytes, to }) },
  );
  const sender = new RistSender(new RistNumbering(), 1000);
  const [report, data] = [sender.report(0, 0), sender.wrap(Buffer.alloc(0), 1, 0)];
  far.receive(report, { path: 1, host: '198.51.100.1' });
  for (const seq of [0, 900, 1800]) far.receive(Buffer.from(data).fill(Buffer.of(seq >> 8, seq), 2, 4));
  far.receive(report, { path: 1, host: '192.0.2.9' });
  far.receive(report, { path: 1 });
  far.finish();
  expect(new Set(replies.map(({ to }) => to.host))).toEqual(new Set(['192.0.2.1']));
  expect(Buffer.concat(replies.map(({ bytes }) => bytes)).length).toBeLessThanOrEqual(report.length + 3 * data.length);
});

test('a flood of requests about doubles what a sender sends, at most', () => {
  const numbering = new RistNumbering();
  const sender = new RistSender(numbering, 1000);
  let resent = 0;
  for (const index of range(2000)) {
    sender.wrap(Buffer.alloc(1000), index, index);
    const request = Buffer.concat([
      receiverReport(1),
      genericNack(1, numbering.ssrc, range(100, Math.max(0, index - 99))),
    ]);
    resent += sender.answer(request, index, 0).resends.length;
  }
  expect(resent).toBeGreaterThan(2000);
  expect(resent).toBeLessThan(2400);
});

test('arbitrary and damaged RTCP is harmless at both ends', () => {
  const random = seededRandom(3);
  const byte = () => Math.floor(random() * 256);
  const link = pair();
  link.send(3000, 1, 1);
  for (const atMs of range(3000)) {
    link.at(atMs, () => {
      const sound = atMs % 2 ? link.sender.report(atMs, 0) : genericNack(1, 2, [byte(), 300]);
      const bytes =
        atMs % 3
          ? sound.subarray(0, byte()).map((old) => (random() < 0.1 ? byte() : old))
          : Buffer.from(range(byte()).map(byte));
      link.sender.answer(bytes, atMs, 0);
      link.far.receive(bytes, { atMs, path: 1 });
    });
  }
  expect(link.run(4000)).toEqual(link.sent);
  expect(link.far.stats.repair.packets.malformed).toBeGreaterThan(1000);
});
