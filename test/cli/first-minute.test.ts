import { describe, expect, test } from 'vitest';
import { readable } from '../../src/log/stderr.js';
import { ANY_PORT, BIN, IO_PATHS, range, reseq, scratchFile, startDaemon, until } from '../support/daemon.js';
import { json, sender, tcpConsumer, udpConsumer } from '../support/peers.js';

test('the demo shows disorder going in and order coming out', async () => {
  const { code, stdout } = await reseq(['demo']);
  const column = (from) =>
    stdout
      .split('\n')
      .flatMap((line) => /^ ?\d+/.exec(line.startsWith('  ') ? line.slice(from) : '')?.map(Number) ?? []);
  const [arrived, left] = [column(2), column(26)];
  expect(code).toBe(0);
  expect(left.length).toBeGreaterThan(10);
  expect(left).toEqual([...new Set(left)].sort((a, b) => a - b));
  expect(arrived).not.toEqual(arrived.toSorted((a, b) => a - b));
});

test.each(['', 'run', 'check', 'send', 'health'])('reseq %s --help has examples', async (command) => {
  expect(await reseq([command, '--help'].filter(Boolean))).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Examples:'),
  });
});

test.each(['json', 'msgpack', 'binary', 'text', 'rtp'])('reseq send --format %s comes out in order', async (format) => {
  const daemon = await startDaemon(['--format', format, '--start', '0', '--timeout', '1m']);
  const traffic = '--count 90 --streams 3 --rate 5000 --jitter 5ms --duplicate 10% --size 100'.split(' ');
  const { stderr } = await reseq(['send', '--to', daemon.ready.listeners[0], '--format', format, ...traffic]);
  const sent = Number(/sent (\d+)/.exec(stderr)[1]);
  await daemon.reaches('received_bytes_total', sent * 100);
  expect((await daemon.scrape())('reordered_total')).toBeGreaterThan(0);
  await daemon.stop();
  const data = daemon.envelopes().filter(({ type }) => type === 'data');
  const streams = [...new Set(data.map(({ stream }) => stream))];
  expect(streams.map((name) => data.filter(({ stream }) => stream === name).map(({ seq }) => seq))).toEqual([
    range(30),
    range(30),
    range(30),
  ]);
});

test('reseq send repeats itself under a seed', async () => {
  const heard = async (seed) => {
    const consumer = await udpConsumer();
    const { stderr } = await reseq([
      'send',
      '--to',
      consumer.url,
      '--rate',
      '9000',
      '--jitter',
      '2ms',
      '--loss',
      '0.1',
      '--seed',
      seed,
    ]);
    return (await consumer.has(Number(/sent (\d+)/.exec(stderr)[1]))).join();
  };
  const first = await heard('7');
  expect(await heard('7')).toBe(first);
  expect(await heard('8')).not.toBe(first);
});

test('a datagram without the number logs, once, the fields that it has', async () => {
  const daemon = await startDaemon([]);
  await (await sender(daemon.port))(...range(50).map((n) => JSON.stringify({ head: { n }, value: 1 })));
  await daemon.stop();
  expect(daemon.logged(/no field "seq"/)).toMatchObject([{ fields: ['head.n', 'value'] }]);
});

test('a new source port for each datagram brings a hint', async () => {
  const daemon = await startDaemon([]);
  for (const seq of range(10)) await (await sender(daemon.port))(json(seq));
  await until(() =>
    expect(daemon.logged(/new port/)).toMatchObject([{ hint: expect.stringContaining('--stream-by host') }]),
  );
});

test('a terminal gets readable, inert lines', () => {
  const line = readable(
    JSON.stringify({ level: 40, time: 0, pid: 1, msg: 'odd', fields: ['a\x1b[2J', 'b'], hint: 'try this' }),
  );
  expect(line).toMatch(/^\d\d:\d\d:\d\d WARN {2}odd {2}fields=a\\u001b\[2J,b\n +try this\n$/);
});

describe('a mistake names the mend, with no stack trace', () => {
  const expectRefusal = ({ code, stdout, stderr }, exitCode, pattern) => {
    expect([code, stdout]).toEqual([exitCode, '']);
    expect(stderr).toMatch(pattern);
    expect(stderr).not.toMatch(/\bat .*:\d+:\d+/);
  };

  test.each([
    [['--timeout', '50'], /--timeout: "50" needs a unit/],
    [['--timeuot', '5ms'], /Did you mean --timeout/],
    [['chek'], /Did you mean check/],
    [['check', '--config', 'none.yaml'], /no such file/],
    [['send', '--loss', '5'], /like 2%/],
  ])('%j', async (words, pattern) => expectRefusal(await reseq(words), 2, pattern));

  test.each(IO_PATHS)('a port in use, %s', async (io) => {
    const daemon = await startDaemon(['--io', io]);
    expectRefusal(
      await reseq(['--io', io, '--listen', daemon.ready.listeners[0], '--metrics', 'off']),
      1,
      /udp:.*in use/,
    );
  });

  test('the metrics port in use, and a file that cannot be written', async () => {
    const { port } = await tcpConsumer();
    expectRefusal(await reseq(['--listen', ANY_PORT, '--metrics', `127.0.0.1:${port}`]), 1, /--metrics.*in use/);
    expectRefusal(
      await reseq(['--listen', ANY_PORT, '--to', `file:${scratchFile('a', '')}/b`]),
      1,
      /cannot open file:/,
    );
  });

  test('off Linux, auto falls back and says so, and --io batch fails', async () => {
    const elsewhere = ['--import', 'data:text/javascript,Object.defineProperty(process, "arch", { value: "ia32" })'];
    const daemon = await startDaemon([], { before: [process.execPath, ...elsewhere, BIN] });
    expect([daemon.ready.io, daemon.logged(/batch I\/O path is not available/).length]).toEqual(['portable', 1]);
    const env = { NODE_OPTIONS: `--import=${encodeURI(elsewhere[1])}` };
    expectRefusal(await reseq(['--io', 'batch', '--listen', ANY_PORT], { env }), 2, /needs 64-bit Linux.*--io auto/);
  });
});
