import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Unpackr } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { PAYLOADS } from '../../src/traffic/payloads.js';
import {
  ANY_PORT,
  BIN,
  IO_PATHS,
  jsonLines,
  portOf,
  range,
  scratchFolder,
  startDaemon,
  until,
} from '../support/daemon.js';
import { freePort, json, sender, sendPaced, seqOf, tcpClient, tcpConsumer, udpConsumer } from '../support/peers.js';

const swapPairs = (items) => items.map((item, index) => items[index ^ 1] ?? item);

function rtpOfSize(seq, size) {
  const payload = PAYLOADS.rtp(7, seq, size);
  for (let at = 12; at < size; at++) payload[at] = at * 31 + seq;
  return payload;
}

describe.each(IO_PATHS)('%s', (io) => {
  const start = (words, options = {}) => startDaemon(['--io', io, ...words], options);

  test('every output of a route gets everything, in order', async () => {
    const folder = scratchFolder();
    const [tcp, unix, udp] = [await tcpConsumer(), await tcpConsumer({ path: join(folder, 's') }), await udpConsumer()];
    const outputs = ['tcp-listen://127.0.0.1:0', tcp.url, unix.url, udp.url, 'stdout', `file:${folder}/out`];
    const daemon = await start([...outputs.flatMap((url) => ['--to', url]), '--timeout', '1m']);
    const client = await tcpClient(portOf(daemon.ready.outputs[0]));
    await (await sender(daemon.port))(...[2, 0, 1, 1, 4, 3].map((seq) => json(seq)));
    for (const consumer of [tcp, unix, udp, client]) expect((await consumer.has(5)).map(seqOf)).toEqual(range(5));
    const metric = await daemon.expectBalance();
    expect([metric('reordered_total'), metric('dropped_total', { reason: 'duplicate' })]).toEqual([3, 1]);
    expect(daemon.ready.io).toBe(io);
    expect(await daemon.stop()).toBe(0);
    for (const envelopes of [daemon.envelopes(), jsonLines(readFileSync(`${folder}/out`))]) {
      expect(envelopes.map(({ seq, type }) => seq ?? type)).toEqual([...range(5), 'end']);
    }
  });

  test('payloads from 0 to 65,507 bytes, mixed and in runs, come out unchanged', async () => {
    const [tcp, udp] = [await tcpConsumer(), await udpConsumer()];
    const daemon = await start([
      '--format',
      'rtp',
      '--start',
      '0',
      '--timeout',
      '1m',
      '--to',
      tcp.url,
      '--to',
      udp.url,
    ]);
    const sizes = [12, 65_507, 13, ...new Array(70).fill(200), 199, 1400, 1400, 9000, ...range(40, 12), 65_507];
    const payloads = sizes.map((size, seq) => rtpOfSize(seq, size));
    const empty = Buffer.alloc(0);
    await sendPaced(daemon, await sender(daemon.port), [empty, empty, ...swapPairs(payloads), empty]);
    const hex = (frames) => frames.map((frame) => frame.toString('hex'));
    for (const consumer of [tcp, udp]) {
      expect(hex(await consumer.has(sizes.length + 3))).toEqual(hex([empty, empty, ...payloads, empty]));
    }
  });

  test('nothing is corrupted under forced garbage collection', async () => {
    const churn =
      'data:text/javascript,(function churn() { gc(); Buffer.alloc(1 << 22, 0xee); setTimeout(churn, 10).unref() })()';
    const udp = await udpConsumer();
    const before = [process.execPath, '--expose-gc', '--import', churn, BIN];
    const daemon = await start(['--format', 'rtp', '--start', '0', '--timeout', '1m', '--to', udp.url], { before });
    const payloads = range(1000).map((seq) => rtpOfSize(seq, seq % 50 < 40 ? 300 : 20 + seq));
    await sendPaced(daemon, await sender(daemon.port), swapPairs(payloads));
    expect(Buffer.concat(await udp.has(1000)).equals(Buffer.concat(payloads))).toBe(true);
  });

  test('IPv4, IPv6 and dual-stack listeners feed the same streams', async () => {
    const listen = [ANY_PORT, 'udp://[::1]:0', 'udp://[::]:0'].flatMap((url) => ['--listen', url]);
    const daemon = await start([...listen, '--stream-by', 'none', '--timeout', '1m']);
    const [v4, v6, dual] = daemon.ports;
    const senders = [
      await sender(v4),
      await sender(v6, { to: '::1' }),
      await sender(dual),
      await sender(dual, { to: '::1' }),
    ];
    for (const seq of range(8).reverse()) await senders[seq % 4](json(seq));
    await until(() => expect(daemon.envelopes().map(({ seq }) => seq)).toEqual(range(8)));
    const sources = senders.map(({ sourcePort }, index) => `${index % 2 ? '[::1]' : '127.0.0.1'}:${sourcePort}`);
    expect(daemon.envelopes().map(({ source }) => source)).toEqual([...sources, ...sources]);
    expect((await daemon.scrape()).series('listener_first_total').map(({ value }) => value)).toEqual([2, 2, 4]);
  });

  test('[::] and an IPv4 address can share a port', async () => {
    const port = await freePort();
    const daemon = await start(['--listen', `udp://[::]:${port}`, '--listen', `udp://127.0.0.1:${port}`]);
    await (await sender(port))(json(0));
    await daemon.reaches('listener_received_total', 1, { listener: `udp://127.0.0.1:${port}` });
  });

  test('a gap is given up after the timeout, and its datagram is then late', async () => {
    const daemon = await start(['--timeout', '30ms', '--late', 'forward']);
    const send = await sender(daemon.port);
    await send(json(0), json(3));
    await daemon.reaches('lost_total', 2);
    await send(json(1));
    await until(() => expect(daemon.envelopes()).toHaveLength(4));
    const [, gap, held, late] = daemon.envelopes();
    const stream = `127.0.0.1:${send.sourcePort}`;
    expect(gap).toEqual({
      type: 'gap',
      route: 'default',
      timeUs: held.timeUs,
      stream,
      seq: 1,
      count: 2,
      reason: 'timeout',
    });
    expect(held.heldUs).toBeGreaterThanOrEqual(30_000);
    expect(Math.abs(held.timeUs / 1000 - Date.now())).toBeLessThan(60_000);
    expect(late).toMatchObject({ seq: 1, late: true, payload: json(1) });
  });

  test.each(['SIGTERM', 'SIGINT'])('%s flushes what is held, in order', async (signal) => {
    const daemon = await start(['--timeout', '0']);
    await (await sender(daemon.port))(json(0), json(5), json(3), json(2));
    expect(await daemon.stop(signal)).toBe(0);
    const lines = daemon.envelopes().map(({ type, seq, reason }) => [type, seq, reason].join(' ').trim());
    expect(lines).toEqual(['data 0', 'gap 1 end', 'data 2', 'data 3', 'gap 4 end', 'data 5', 'end  shutdown']);
  });

  test('consumers that start after reseq lose nothing', async () => {
    const port = await freePort();
    const daemon = await start(['--to', 'tcp-listen://127.0.0.1:0', '--to', `tcp://127.0.0.1:${port}`]);
    await (await sender(daemon.port))(...range(50).map((seq) => json(seq)));
    await daemon.reaches('output_queued_datagrams', 100);
    expect((await daemon.expectBalance())('output_up')).toBe(0);
    for (const consumer of [await tcpClient(portOf(daemon.ready.outputs[0])), await tcpConsumer({ port })]) {
      expect((await consumer.has(50)).map(seqOf)).toEqual(range(50));
    }
  });
});

test('each framing writes its own bytes, and a forged line is dropped', async () => {
  const framings = {
    u32be: '\0\0\0\x020a\0\0\0\x031b\n\0\0\0\x042c\nd',
    u16be: '\0\x020a\0\x031b\n\0\x042c\nd',
    none: '0a1b\n2c\nd',
    newline: '0a\n1b\n',
  };
  const folder = scratchFolder();
  const outputs = Object.keys(framings).flatMap((name) => [
    '--to',
    `file:${folder}/${name}?encoding=raw&framing=${name}`,
  ]);
  const daemon = await startDaemon(['--format', 'text', ...outputs]);
  await (await sender(daemon.port))('0a', '1b\n', '2c\nd');
  await daemon.reaches('output_dropped_total', 1, { reason: 'unframeable' });
  await daemon.expectBalance();
  await daemon.stop();
  for (const [name, bytes] of Object.entries(framings)) expect(readFileSync(join(folder, name), 'latin1')).toBe(bytes);
});

test('envelopes keep 64-bit numbers and binary payloads exact', async () => {
  const tcp = await tcpConsumer();
  const format = ['--format', 'binary', '--seq-field', 'u64be@0', '--start', 'first'];
  const daemon = await startDaemon([...format, '--to', 'stdout', '--to', `${tcp.url}?encoding=msgpack`]);
  const payload = Buffer.from('fffffffffffffffe', 'hex');
  await (await sender(daemon.port))(payload);
  const [frame] = await tcp.has(1);
  expect(frame[0] & 0xf0).toBe(0x80);
  const envelope = new Unpackr({ useRecords: false }).unpack(frame);
  expect(envelope).toMatchObject({ type: 'data', seq: 2n ** 64n - 2n, payload, heldUs: 0 });
  expect(typeof envelope.timeUs).toBe('bigint');
  await daemon.stop();
  expect(daemon.envelopes()[0]).toMatchObject({
    seq: '18446744073709551614',
    payloadBase64: payload.toString('base64'),
  });
  expect(daemon.envelopes()[0]).not.toHaveProperty('payload');
});

test('text from the network reaches standard output and the log inert', async () => {
  const daemon = await startDaemon(['--stream-field', 'id']);
  const nasty = '\x1b[2J\x9b\u2028\u202e"\n';
  await (await sender(daemon.port))(json(0, { id: nasty }), JSON.stringify({ [nasty]: 1 }));
  await daemon.stop();
  expect(daemon.envelopes()[0].stream).toBe(nasty);
  expect(daemon.logged(/malformed/)[0].evidence).toContain(nasty);
  expect(`${daemon.bytes()}${daemon.errors()}`).toMatch(/^[ -~\n]+$/);
});

test('a silent stream ends and is forgotten', async () => {
  const daemon = await startDaemon(['--idle-timeout', '20ms']);
  await (await sender(daemon.port))(json(0));
  await until(() => expect(daemon.envelopes().at(-1)).toMatchObject({ type: 'end', reason: 'idle' }));
  await daemon.reaches('streams', 0);
});
