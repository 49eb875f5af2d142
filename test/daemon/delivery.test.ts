// What reseq calls delivered is delivered: large releases, slow and talking consumers, pipes, and resends.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync, readSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { jsonLines, LINUX, portOf, range, scratchFolder, startDaemon, until } from '../support/daemon.js';
import { freePort, json, padded, sender, sendPaced, seqOf, tcpClient, tcpConsumer } from '../support/peers.js';

const large = (count, from = 0) => range(count, from).map((seq) => padded(seq, 50_000));

/** Reads about `bytesPerTick` every 20 ms, and calls `onRead` for each read. */
function readSlowly(socket, bytesPerTick, onRead = () => {}) {
  let allowed = 0;
  socket.on('data', (bytes) => {
    allowed -= bytes.length;
    if (allowed <= 0) socket.pause();
    onRead();
  });
  const timer = setInterval(() => {
    allowed += bytesPerTick;
    if (allowed > 0) socket.resume();
  }, 20);
  onTestFinished(() => clearInterval(timer));
}

describe('a release that is larger than the queue', () => {
  test('is all written at shutdown', async () => {
    const path = join(scratchFolder(), 'out');
    const daemon = await startDaemon(['--timeout', '0', '--start', '0', '--to', `file:${path}?queue=1MiB`]);
    await sendPaced(daemon, await sender(daemon.port), large(200, 1));
    expect(await daemon.stop()).toBe(0);
    expect(
      jsonLines(readFileSync(path))
        .filter(({ type }) => type === 'data')
        .map(({ seq }) => seq),
    ).toEqual(range(200, 1));
  });

  test.each(['drop-oldest', 'drop-newest'])(
    'all reaches a healthy consumer, with what follows it: %s',
    async (overflow) => {
      const consumer = await tcpConsumer({ paused: true });
      const daemon = await startDaemon([
        '--timeout',
        '0',
        '--start',
        '0',
        '--to',
        `${consumer.url}?queue=1MiB&overflow=${overflow}`,
      ]);
      const { socket } = await consumer.connection();
      await sendPaced(daemon, await sender(daemon.port), [...large(300, 1), ...large(1), ...large(4, 301)]);
      socket.resume();
      await daemon.reaches('output_queued_datagrams', 0);
      expect((await consumer.has(305)).map(seqOf)).toEqual(range(305));
    },
  );

  test('does not lift the limit for a consumer that is away', async () => {
    const daemon = await startDaemon([
      '--timeout',
      '0',
      '--start',
      '0',
      '--to',
      `tcp://127.0.0.1:${await freePort()}?queue=1MiB`,
    ]);
    await sendPaced(daemon, await sender(daemon.port), [...large(60, 1), ...large(1)]);
    expect((await daemon.expectBalance())('output_queued_bytes')).toBeLessThanOrEqual(2 ** 20);
  });
});

describe('shutdown', () => {
  test('a loss during it is exit 1, and the last line lists all drops', async () => {
    const daemon = await startDaemon(['--timeout', '0', '--start', '0', '--to', 'stdout?encoding=raw']);
    await (await sender(daemon.port))('{"seq":1,\n"a":1}', json(2), json(2), 'junk');
    await daemon.reaches('received_total', 4);
    expect(await daemon.stop()).toBe(1);
    expect(daemon.logs.at(-1)).toMatchObject({
      undelivered: 1,
      drops: { duplicate: 1, malformed: 1 },
      outputDrops: { unframeable: 1 },
    });
  });

  test('waits for a slow consumer that talks', async () => {
    const consumer = await tcpConsumer({ paused: true });
    const daemon = await startDaemon(['--drain-timeout', '60s', '--to', consumer.url]);
    const { socket, closed } = await consumer.connection();
    await sendPaced(daemon, await sender(daemon.port), large(40));
    readSlowly(socket, 16_000, () => socket.writable && socket.write('.'));
    expect(await daemon.stop()).toBe(0);
    await closed;
    expect(consumer.frames().map(seqOf)).toEqual(range(40));
  });

  test.each([
    ['talks, and does not read', (socket) => socket.write('hello'), () => {}],
    ...(LINUX ? [['is silent, and does not read', () => {}, () => {}]] : []),
    ['resets the connection', (socket) => socket.write('hello'), (socket) => socket.resetAndDestroy()],
  ])('reports a consumer that %s', async (name, before, during) => {
    const consumer = await tcpConsumer({ paused: true });
    const daemon = await startDaemon([
      '--drain-timeout',
      name.includes('resets') ? '60s' : '200ms',
      '--to',
      consumer.url,
    ]);
    const { socket } = await consumer.connection();
    before(socket);
    await sendPaced(daemon, await sender(daemon.port), large(20));
    await daemon.reaches('output_sent_total', 20);
    const exited = daemon.stop();
    // The listener's port is free once only the outputs are left.
    await until(async () => expect((await daemon.get('/readyz')).status).toBe(503));
    await until(() => sender(1, { sourcePort: daemon.port }));
    during(socket);
    expect(await exited).toBe(1);
    expect(daemon.logged(/may not have read/)).toHaveLength(1);
    expect(daemon.logs.at(-1).undelivered).toBeGreaterThan(0);
  });

  test('--shutdown-delay fails readiness first, and goes on forwarding', async () => {
    const daemon = await startDaemon(['--shutdown-delay', '2s']);
    const exited = daemon.stop();
    await until(async () => expect((await daemon.get('/readyz')).status).toBe(503));
    await (await sender(daemon.port))(json(0));
    expect(await exited).toBe(0);
    expect(daemon.envelopes()[0]).toMatchObject({ type: 'data', seq: 0 });
  });

  test('follows when the only output is gone for good', async () => {
    const daemon = await startDaemon([]);
    daemon.child.stdout.destroy();
    await (await sender(daemon.port))(json(0));
    expect(await daemon.exited).toBe(1);
    expect(daemon.logs.at(-1)).toMatchObject({ msg: 'stopped', undelivered: 1 });
  });
});

test.runIf(LINUX)('stallTimeout keeps a consumer that reads slowly but steadily', async () => {
  const consumer = await tcpConsumer({ paused: true });
  const daemon = await startDaemon(['--to', `${consumer.url}?stallTimeout=2s`]);
  const { socket, bytes } = await consumer.connection();
  readSlowly(socket, 6000);
  await sendPaced(daemon, await sender(daemon.port), large(200));
  const before = bytes().length;
  await until(() => expect(bytes().length).toBeGreaterThan(before + 1_500_000));
  expect(daemon.logged(/lost the consumer/)).toEqual([]);
});

test.runIf(LINUX)('SIGHUP neither repeats nor tears what a pipe is behind with', async () => {
  const path = join(scratchFolder(), 'pipe');
  execFileSync('mkfifo', [path]);
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  onTestFinished(() => closeSync(fd));
  const daemon = await startDaemon(['--timeout', '0', '--start', '0', '--to', `file:${path}?encoding=raw`]);
  await sendPaced(
    daemon,
    await sender(daemon.port),
    [...range(99, 1), 0].map((seq) => padded(seq, 3000)),
  );
  daemon.child.kill('SIGHUP');
  await until(() => expect(daemon.logged(/reopening/)).toHaveLength(1));
  const buffer = Buffer.alloc(2 ** 20);
  let length = 0;
  await until(() => {
    length += readSync(fd, buffer, length, 20_000);
    expect(buffer.includes('"seq":99,') && buffer[length - 1] === 0x0a).toBe(true);
  });
  expect(jsonLines(buffer.subarray(0, length)).map(({ seq }) => seq)).toEqual(range(100));
});

describe('resend', () => {
  test.each(['tcp', 'unix', 'tcp-listen'])(
    'a %s consumer that crashes with data unread misses nothing',
    async (kind) => {
      const place = kind === 'unix' ? { path: join(scratchFolder(), 'socket') } : {};
      const server = kind === 'tcp-listen' ? undefined : await tcpConsumer({ paused: true, ...place });
      const daemon = await startDaemon([
        '--to',
        `${server?.url ?? 'tcp-listen://127.0.0.1:0'}?encoding=json&resend=16MiB`,
      ]);
      const connection = (index) =>
        server?.connection(index) ?? tcpClient(portOf(daemon.ready.outputs[0]), { paused: true });
      const first = await connection(0);
      await sendPaced(daemon, await sender(daemon.port), large(200));
      first.socket.destroy();
      await until(() => expect(daemon.logged(/^lost/)).toHaveLength(1));
      const second = await connection(1);
      second.socket.resume();
      await until(() =>
        expect(second.bytes().subarray(-51_000).includes('"seq":199,') && second.bytes().at(-1) === 0x0a).toBe(true),
      );
      const [marker, ...data] = second.envelopes();
      expect(marker).toMatchObject({ type: 'resend' });
      expect(marker.count).toBeGreaterThan(0);
      expect(data.map(({ seq }) => seq)).toEqual(range(200));
      await daemon.reaches('output_sent_total', 200);
      expect((await daemon.expectBalance())('output_dropped_total')).toBe(0);
    },
  );

  test('begins on a frame boundary, covers its size, and serves a further consumer too', async () => {
    const daemon = await startDaemon(['--to', 'tcp-listen://127.0.0.1:0?resend=2500B']);
    const port = portOf(daemon.ready.outputs[0]);
    const send = await sender(daemon.port);
    const first = await tcpClient(port);
    await send(...range(10).map((seq) => padded(seq, 1000)));
    await first.has(10);
    const second = await tcpClient(port);
    await second.has(3);
    await send(json(10));
    expect((await second.has(4)).map(seqOf)).toEqual([7, 8, 9, 10]);
    expect((await first.has(11)).map(seqOf)).toEqual(range(11));
  });
});

test('loss is lost numbers over all numbers', async () => {
  const daemon = await startDaemon(['--count-field', 'n', '--timeout', '10ms']);
  await (await sender(daemon.port))(...[0, 30, 90].map((seq) => json(seq, { n: 30 })));
  await daemon.reaches('expected_total', 120);
  expect((await (await daemon.get('/status')).json()).routes[0]).toMatchObject({ lost: 30, expected: 120 });
});

test('a request may name its target as a whole URL', async () => {
  const daemon = await startDaemon([]);
  const request = get({
    host: '127.0.0.1',
    port: portOf(daemon.ready.metrics),
    path: 'http://reseq.example/metrics?a=1',
  });
  const [response] = await once(request, 'response');
  expect(response.resume().statusCode).toBe(200);
});
