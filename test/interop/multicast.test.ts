import { describe, expect, test } from 'vitest';
import {
  BIN,
  IO_PATHS,
  jsonLines,
  launch,
  range,
  runProgram,
  scratchFile,
  startDaemon,
  until,
} from '../support/daemon.js';
import { cable, testHost } from './support/tools.js';

/** Two hosts joined by the links lan-a and lan-b. */
async function network() {
  const [sending, listening] = [testHost(), testHost()];
  await cable(sending, listening, 'lan-a', '192.0.2', '2001:db8:a');
  await cable(sending, listening, 'lan-b', '198.51.100', '2001:db8:b');
  return { sending, listening };
}

const inside = (host) => ({ before: [...host.before, process.execPath, BIN] });
const runInside = (host, ...words) => runProgram('ip', [...inside(host).before.slice(1), ...words]);

describe.each(IO_PATHS)('%s', (io) => {
  /** A daemon in the sending host passes `count` numbers from `start` on to a multicast output. */
  async function sendTo(sending, url, start, count = 5) {
    const relay = await startDaemon(['--io', io, '--start', String(start), '--to', url], inside(sending));
    await runInside(
      sending,
      'send',
      '--to',
      relay.ready.listeners[0],
      '--start',
      String(start),
      '--count',
      String(count),
      '--rate',
      '1000',
    );
    expect(await relay.stop()).toBe(0);
  }

  test.each([
    ['233.252.0.1', '233.252.0.2', '192.0.2'],
    ['[ff15::1]', '[ff15::2]', '2001:db8:a:'],
    ['[ff12::1]', '[ff12::2]', 'fe80:'],
  ])('%s and %s on one port, by interface and by source', async (one, two, prefix) => {
    const { sending, listening } = await network();
    const address = (last) => (prefix.includes(':') ? `${prefix}:${last}` : `${prefix}.${last}`);
    const routes = {
      one: { listen: `udp://${one}:5000?interface=lan-a` },
      two: { listen: `udp://${two}:5000?interface=lan-b` },
      rightSource: { listen: `udp://${one}:5001?interface=lan-a&source=${address(1)}` },
      wrongSource: { listen: `udp://${two}:5001?interface=lan-a&source=${address(9)}` },
    };
    const daemon = await startDaemon(
      ['--io', io, '--config', scratchFile('reseq.json', JSON.stringify({ routes }))],
      inside(listening),
    );
    const outputs = [
      `${one}:5000?interface=lan-a`,
      `${two}:5000?interface=lan-b`,
      `${one}:5001?interface=lan-a`,
      `${two}:5001?interface=lan-a`,
      `${two}:5000?interface=lan-a`,
    ];
    for (const [index, output] of outputs.entries()) await sendTo(sending, `udp://${output}`, index * 10);
    await daemon.stop();
    const heard = (name) =>
      daemon
        .envelopes()
        .filter(({ type, route }) => type === 'data' && route === name)
        .map(({ seq }) => seq);
    expect(Object.keys(routes).map(heard)).toEqual([range(5), range(5, 10), range(5, 20), []]);
  });

  test.each([
    ['233.252.0.1', 'ip.ttl'],
    ['[ff15::1]', 'ipv6.hlim'],
  ])('an output to %s has its TTL', async (group, field) => {
    const { sending, listening } = await network();
    const tshark = launch('ip', [
      ...listening.before.slice(1),
      'tshark',
      '-i',
      'lan-b',
      '-f',
      'udp port 5000',
      '-c',
      '1',
      '-T',
      'fields',
      '-e',
      field,
    ]);
    await until(() => expect(tshark.errors()).toMatch(/Capture started/));
    await sendTo(sending, `udp://${group}:5000?interface=lan-b&ttl=7`, 0);
    await tshark.exited;
    expect(tshark.bytes().toString()).toBe('7\n');
  });

  test('runs of frames above the MTU still go out', async () => {
    const { sending, listening } = await network();
    const daemon = await startDaemon(['--listen', 'udp://192.0.2.2:5000'], inside(listening));
    const relay = await startDaemon(
      ['--io', io, '--start', '0', '--timeout', '0', '--to', 'udp://192.0.2.2:5000'],
      inside(sending),
    );
    await runInside(
      sending,
      'send',
      '--to',
      relay.ready.listeners[0],
      '--start',
      '1',
      '--count',
      '8',
      '--size',
      '4000',
    );
    await relay.stop();
    await daemon.stop();
    expect(jsonLines(daemon.bytes()).flatMap(({ payload }) => payload?.length ?? [])).toEqual(new Array(8).fill(4000));
  });
});

test('an interface that does not exist is named, with those that do', async () => {
  const { code, stderr } = await runInside(
    (await network()).listening,
    '--listen',
    'udp://233.252.0.1:5000?interface=lan-c',
  );
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no interface .*lan-c.* Up are: lo, lan-a, lan-b/)]);
});
