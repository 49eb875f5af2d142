import { execFileSync } from 'node:child_process';
import { createReadStream, existsSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  BIN,
  IO_PATHS,
  jsonLines,
  LINUX,
  portOf,
  range,
  scratchFolder,
  startDaemon,
  until,
} from '../support/daemon.js';
import {
  freePort,
  json,
  padded,
  sender,
  sendPaced,
  seqOf,
  tcpClient,
  tcpConsumer,
  udpConsumer,
} from '../support/peers.js';

const numbered = (count, from = 0) => range(count, from).map((seq) => json(seq));

/** Sends until the output's kernel buffers and queue are full. Returns how many that took. */
async function fillUntil(daemon, send, full) {
  let sent = 0;
  while (!full(await daemon.scrape())) {
    expect(sent).toBeLessThan(5000);
    await sendPaced(
      daemon,
      send,
      range(10, sent).map((seq) => padded(seq, 29_000)),
    );
    sent += 10;
  }
  return sent;
}

const overflowing = (metric) => metric('output_dropped_total', { reason: 'overflow' }) > 20;

/** Each number is either there or covered by the `missed` envelope right before the next one. */
function expectMissedToExplain(envelopes, count) {
  let next = 0;
  for (const envelope of envelopes) {
    if (envelope.type === 'missed') next += envelope.count;
    else expect(envelope.seq).toBe(next++);
  }
  expect(next).toBe(count);
}

describe.each(['tcp', 'unix'])('%s', (transport) => {
  const place = async () => (transport === 'unix' ? { path: join(scratchFolder(), 's') } : { port: await freePort() });

  test('what queued during an outage is delivered after it, in order', async () => {
    const address = await place();
    const first = await tcpConsumer(address);
    const daemon = await startDaemon(['--to', first.url]);
    const send = await sender(daemon.port);
    await send(...numbered(10));
    await first.has(10);
    first.server.close();
    first.connections[0].socket.destroy();
    await daemon.reaches('output_up', 0);
    await send(...numbered(40, 10));
    await daemon.reaches('output_queued_datagrams', 40);
    expect((await (await tcpConsumer(address)).has(40)).map(seqOf)).toEqual(range(40, 10));
    expect((await daemon.expectBalance())('output_reconnects_total')).toBe(1);
  });

  test('a consumer that closes while idle is noticed with no datagram to send', async () => {
    const consumer = await tcpConsumer(await place());
    const daemon = await startDaemon(['--to', consumer.url]);
    (await consumer.connection()).socket.end();
    const second = await consumer.connection(1);
    await (await sender(daemon.port))(json(0));
    expect((await second.has(1)).map(seqOf)).toEqual([0]);
    await daemon.expectBalance();
  });

  test('one that never reads is cut off, and the next connection starts on a frame', async () => {
    const consumer = await tcpConsumer({ ...(await place()), paused: true });
    const daemon = await startDaemon(['--to', `${consumer.url}?stallTimeout=100ms`]);
    await fillUntil(daemon, await sender(daemon.port), (metric) => metric('output_reconnects_total') > 0);
    const metric = await daemon.expectBalance();
    expect(metric('output_dropped_total', { reason: 'disconnected' })).toBeGreaterThan(0);
    expect(daemon.logged(/lost the consumer/)[0].cause).toMatch(/stallTimeout/);
    const second = await consumer.connection(1);
    second.socket.resume();
    const numbers = (await second.has(1)).map(seqOf);
    expect(numbers).toEqual(range(numbers.length, numbers[0]));
  });
});

test('bytes from a consumer are discarded, and heartbeats fill a silence', async () => {
  const consumer = await tcpConsumer();
  const daemon = await startDaemon(['--to', `${consumer.url}?encoding=json&heartbeat=20ms`]);
  const connection = await consumer.connection();
  await new Promise((resolve) => connection.socket.write(Buffer.alloc(20e6), resolve));
  await until(() => expect(connection.envelopes().length).toBeGreaterThan(2));
  expect(connection.envelopes()[0]).toEqual({ type: 'heartbeat', route: 'default', timeUs: expect.any(Number) });
  expect((await daemon.expectBalance())('output_sent_total')).toBe(0);
  expect(await daemon.stop()).toBe(0);
});

test.each(['drop-oldest', 'drop-newest'])('a slow consumer fills only its own queue: %s', async (overflow) => {
  const [slow, fast] = [await tcpConsumer({ paused: true }), await tcpConsumer()];
  const daemon = await startDaemon([
    '--to',
    `${slow.url}?encoding=json&queue=256KiB&overflow=${overflow}`,
    '--to',
    fast.url,
  ]);
  const sent = await fillUntil(daemon, await sender(daemon.port), overflowing);
  expect((await fast.has(sent)).map(seqOf)).toEqual(range(sent));
  const metric = await daemon.expectBalance();
  expect(metric('output_queued_bytes', { output: slow.url })).toBeLessThanOrEqual(256 * 1024);
  const connection = await slow.connection();
  connection.socket.resume();
  await until(() => expectMissedToExplain(connection.envelopes(), sent));
  expect(connection.envelopes().at(-1).type).toBe(overflow === 'drop-oldest' ? 'data' : 'missed');
  await until(() => expect(daemon.found('output-overflow')).not.toEqual([]));
  expect(daemon.found('output-overflow').length).toBeLessThan(3);
});

test('a slow tcp-listen consumer does not delay the others', async () => {
  const daemon = await startDaemon(['--to', 'tcp-listen://127.0.0.1:0?queue=256KiB']);
  const port = portOf(daemon.ready.outputs[0]);
  const [, fast] = [await tcpClient(port, { paused: true }), await tcpClient(port)];
  await daemon.reaches('output_consumers', 2);
  const sent = await fillUntil(daemon, await sender(daemon.port), overflowing);
  expect((await fast.has(sent)).map(seqOf)).toEqual(range(sent));
  const metric = await daemon.expectBalance(['tcp-listen://127.0.0.1:0']);
  expect(metric('output_sent_total') + metric('output_dropped_total') + metric('output_queued_datagrams')).toBe(
    2 * sent,
  );
});

test.runIf(LINUX)('tcp-listen caps its consumers and honours --allow', async () => {
  const daemon = await startDaemon(['--to', 'tcp-listen://127.0.0.1:0?maxConsumers=1', '--allow', '127.0.0.1']);
  const port = portOf(daemon.ready.outputs[0]);
  await (await tcpClient(port, { from: '127.0.0.2' })).closed;
  const admitted = await tcpClient(port);
  await (await tcpClient(port)).closed;
  await (await sender(daemon.port))(json(0));
  await admitted.has(1);
  expect((await daemon.expectBalance())('output_refusals_total')).toBe(2);
});

test('a blocked standard output stalls nothing', async () => {
  const daemon = await startDaemon(['--to', 'stdout?queue=256KiB']);
  daemon.child.stdout.pause();
  const sent = await fillUntil(daemon, await sender(daemon.port), overflowing);
  await daemon.expectBalance();
  daemon.child.stdout.resume();
  await until(() => expectMissedToExplain(daemon.envelopes(), sent));
});

test('a closed standard output stops nothing else, and a shutdown does not wait for it', async () => {
  const consumer = await tcpConsumer();
  const daemon = await startDaemon(['--to', 'stdout', '--to', consumer.url, '--drain-timeout', '1h']);
  daemon.child.stdout.destroy();
  await (await sender(daemon.port))(...numbered(20));
  await consumer.has(20);
  await daemon.reaches('output_up', 0, { output: 'stdout' });
  await daemon.expectBalance();
  expect(await daemon.stop()).toBe(1);
});

test('a blocked standard error costs log lines, counted, and no datagram', async () => {
  const consumer = await tcpConsumer();
  // The daemon logs too little to fill a pipe within a test.
  const filler = 'data:text/javascript,process.on("SIGUSR2", () => process.stderr.write("x".repeat(4e6)))';
  const daemon = await startDaemon(['--to', consumer.url], { before: [process.execPath, '--import', filler, BIN] });
  daemon.child.stderr.pause();
  daemon.child.kill('SIGUSR2');
  await until(async () => {
    daemon.child.kill('SIGHUP');
    expect((await daemon.scrape())('log_dropped_total')).toBeGreaterThan(0);
  });
  await (await sender(daemon.port))('junk', ...numbered(20));
  await consumer.has(20);
  await daemon.expectBalance();
  daemon.child.stderr.destroy();
  expect(await daemon.stop()).toBe(0);
});

test.runIf(LINUX)('a full disk queues, and nothing is lost once there is room', async () => {
  const path = join(scratchFolder(), 'out');
  symlinkSync('/dev/full', path);
  const daemon = await startDaemon(['--to', `file:${path}`]);
  await (await sender(daemon.port))(...numbered(20));
  await daemon.reaches('output_up', 0);
  await daemon.reaches('output_queued_datagrams', 20);
  await until(() => expect(daemon.found('output-down')[0].evidence).toMatch(/ENOSPC/));
  rmSync(path);
  daemon.child.kill('SIGHUP');
  await daemon.reaches('output_sent_total', 20);
  expect(jsonLines(readFileSync(path)).map(({ seq }) => seq)).toEqual(range(20));
  await daemon.expectBalance();
});

test.runIf(LINUX)('a file that fills up in the middle of a frame ends on a whole one', async () => {
  const path = join(scratchFolder(), 'out');
  const before = ['sh', '-c', 'ulimit -f 1 && exec "$@"', 'sh', process.execPath, BIN];
  const daemon = await startDaemon(['--to', `file:${path}`, '--drain-timeout', '0'], { before });
  const send = await sender(daemon.port);
  await send(json(0));
  await daemon.reaches('output_sent_total', 1);
  await send(padded(1));
  await daemon.reaches('output_up', 0);
  expect(await daemon.stop()).toBe(1);
  expect(readFileSync(path, 'utf8')).toMatch(/^\{.*"seq":0.*\}\n$/);
});

test('a named pipe may get its reader later', async () => {
  const path = join(scratchFolder(), 'pipe');
  execFileSync('mkfifo', [path]);
  const daemon = await startDaemon(['--to', `file:${path}`]);
  await (await sender(daemon.port))(...numbered(5));
  await daemon.reaches('output_queued_datagrams', 5);
  const text = createReadStream(path, 'utf8').toArray();
  await daemon.reaches('output_sent_total', 5);
  await daemon.stop();
  expect(jsonLines((await text).join(''))).toHaveLength(6);
});

test.each(['127.0.0.1', '::1'])('localhost reaches a TCP consumer on %s', async (host) => {
  const consumer = await tcpConsumer({ host, port: await freePort() });
  const daemon = await startDaemon(['--to', `tcp://localhost:${consumer.port}`]);
  await (await sender(daemon.port))(json(0));
  expect((await consumer.has(1)).map(seqOf)).toEqual([0]);
});

describe.each(IO_PATHS)('udp, %s', (io) => {
  test('a consumer that was down gets every datagram sent after it is back', async () => {
    const port = await freePort();
    const daemon = await startDaemon(['--io', io, '--to', `udp://127.0.0.1:${port}`]);
    const send = await sender(daemon.port);
    await sendPaced(daemon, send, numbered(201), 20);
    await daemon.reaches('output_sent_total', 201);
    expect((await daemon.scrape())('output_refusals_total')).toBeGreaterThan(0);
    await until(() => expect(daemon.found('output-down')[0].evidence).toMatch(/nobody listens/));
    const consumer = await udpConsumer({ port });
    await send(...numbered(50, 201));
    expect((await consumer.has(50)).map(seqOf)).toEqual(range(50, 201));
    expect((await daemon.expectBalance())('output_dropped_total')).toBe(0);
  });

  test('a frame too large to send is counted, and its neighbours go out', async () => {
    const consumer = await udpConsumer();
    const daemon = await startDaemon(['--io', io, '--to', `${consumer.url}?encoding=json`, '--timeout', '1m']);
    await (await sender(daemon.port))(json(2), padded(1, 65_480), json(0));
    expect((await consumer.has(2)).map(seqOf)).toEqual([0, 2]);
    expect((await daemon.expectBalance())('output_dropped_total', { reason: 'too_large' })).toBe(1);
  });
});

test('dead letters carry the reason and the bytes, and their file reopens on SIGHUP', async () => {
  const path = join(scratchFolder(), 'dead');
  const daemon = await startDaemon([
    '--dead-letter',
    `file:${path}`,
    '--gap-tolerance',
    '1',
    '--max-streams',
    '1',
    '--timeout',
    '0',
  ]);
  const send = await sender(daemon.port);
  await send(json(0), json(0), json(2), json(3), json(1), json(2, { other: 1 }), json(4), Buffer.from([0xc1]));
  await (await sender(daemon.port))(json(9));
  await daemon.reaches('output_sent_total', 5, { output: `file:${path}` });
  expect(jsonLines(readFileSync(path))).toMatchObject([
    { type: 'dropped', reason: 'duplicate', seq: 0, payload: json(0), source: `127.0.0.1:${send.sourcePort}` },
    { reason: 'late', seq: 1, payload: json(1) },
    { reason: 'malformed', payloadBase64: 'wQ==', detail: expect.stringContaining('MessagePack') },
    { reason: 'stream_limit', seq: 9 },
    { reason: 'stray', seq: 2, payload: json(2, { other: 1 }) },
  ]);
  renameSync(path, `${path}.1`);
  daemon.child.kill('SIGHUP');
  await until(() => expect(existsSync(path)).toBe(true));
  await send('junk');
  await until(() => expect(jsonLines(readFileSync(path))).toMatchObject([{ payload: 'junk' }]));
  await daemon.expectBalance([`file:${path}`]);
});

test('a dead-letter output that is away does not slow the route', async () => {
  const dead = `tcp://127.0.0.1:${await freePort()}`;
  const daemon = await startDaemon(['--dead-letter', `${dead}?queue=4KiB`]);
  await sendPaced(
    daemon,
    await sender(daemon.port),
    numbered(200).flatMap((payload) => [payload, 'junk']),
  );
  await until(() => expect(daemon.envelopes()).toHaveLength(200));
  const metric = await daemon.expectBalance([dead]);
  expect(metric('output_dropped_total', { output: dead }) + metric('output_queued_datagrams', { output: dead })).toBe(
    200,
  );
});
