import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Capture } from '../../src/capture/capture.js';
import { UserError } from '../../src/errors.js';
import { range, scratchFile } from '../support/daemon.js';
import { captureFile, EPOCH_SECONDS, LINKS, recordsOf } from '../support/pcap.js';

const V6 = { from: '2001:db8::1', to: '2001:db8::2' };

async function read(bytes) {
  const capture = new Capture(scratchFile('capture', bytes));
  const rows = [];
  for await (const batch of capture.batches()) {
    rows.push(
      ...batch.map(({ timeMs, from, fromPort, payload }) => [timeMs, from.withPort(fromPort), payload.toString()]),
    );
  }
  return { rows, capture, warnings: capture.warnings.join() };
}

const two = recordsOf([
  [1.5, 'four'],
  [2000.25, '', V6],
]);
const flags = [false, true];
const layouts = flags.flatMap((ng) =>
  flags.flatMap((little) => flags.flatMap((nano) => flags.map((zipped) => ({ ng, little, nano, zipped })))),
);

test.each([...layouts, ...Object.keys(LINKS).map((link) => ({ link }))])('%j', async (layout) => {
  const file = captureFile(two, layout);
  const { rows, capture, warnings } = await read(layout.zipped ? gzipSync(file) : file);
  expect(rows).toEqual([
    [1.5, '192.0.2.1:1000', 'four'],
    [2000.25, '[2001:db8::1]:1000', ''],
  ]);
  expect([capture.originSeconds, warnings]).toEqual([EPOCH_SECONDS, '']);
});

test('pcapng sections may differ in byte order and link type, and their records are sorted by time', async () => {
  const sections = [captureFile(two, { ng: true }), captureFile(two, { ng: true, little: false, link: 'ethernet' })];
  expect((await read(Buffer.concat(sections))).rows.map(([timeMs]) => timeMs)).toEqual([1.5, 1.5, 2000.25, 2000.25]);
});

test.each([{}, V6])('fragments come together in any order, and missing ones are told of: %j', async (addresses) => {
  const text = range(999).join();
  const pieces = (id) => recordsOf([[0, text, { ...addresses, fragmentBytes: 800, id }]]);
  const { rows, warnings } = await read(
    captureFile([pieces(1)[2], ...pieces(2).slice(1), ...pieces(1).reverse()], { link: 'ethernet' }),
  );
  expect(rows.map(([, , payload]) => payload)).toEqual([text]);
  expect(warnings).toMatch(/^1 fragmented datagrams lack a piece/);
});

test('records too far out of place to sort are told of, and time never runs backwards', async () => {
  const { rows, warnings } = await read(
    captureFile(recordsOf([0, 1].flatMap(() => range(3000).map((n) => [n * 20, 'x'.repeat(100)])))),
  );
  const times = rows.map(([timeMs]) => timeMs);
  expect([times.length, times]).toEqual([6000, times.toSorted((a, b) => a - b)]);
  expect(warnings).toMatch(/reordercap/);
});

describe.each([0, 1, 2])('piece %i of a datagram is lost, and its IP id comes round', (lostPiece) => {
  test.each([
    ['after many others', { ids: 100, everyMs: 1 }],
    ['after some seconds', { ids: 3, everyMs: 2000 }],
    ['soon, with checksums', { ids: 3, everyMs: 1, checksum: true }],
    ['soon, with checksums, over IPv6', { ids: 3, everyMs: 1, checksum: true, ...V6 }],
  ])('%s', async (_when, { ids, everyMs, ...addresses }) => {
    const sent = range(4 * ids).map((n) => `${n} `.repeat(2000).slice(0, 2001));
    const records = sent.flatMap((text, n) =>
      recordsOf([[n * everyMs, text, { ...addresses, fragmentBytes: 800, id: n % ids }]]),
    );
    const { rows, warnings } = await read(captureFile(records.toSpliced(lostPiece, 1)));
    expect(rows.map(([, , payload]) => payload)).toEqual(sent.slice(1));
    expect(warnings).toMatch(/^1 fragmented/);
  });
});

test('pieces far apart come together if their checksum is right', async () => {
  const text = range(999).join();
  const [first, ...others] = recordsOf([[5000, text, { fragmentBytes: 800, checksum: true }]]);
  expect((await read(captureFile([{ ...first, atUs: 0 }, ...others]))).rows).toEqual([[5000, '192.0.2.1:1000', text]]);
});

test.each([{}, { ng: true }, { zipped: true }])('a cut-off file gives what it has: %j', async (layout) => {
  const file = captureFile(recordsOf(range(5000).map((seq) => [seq, `number ${seq}`])), layout);
  const whole = layout.zipped ? gzipSync(file) : file;
  const { rows, warnings } = await read(whole.subarray(0, whole.length - 101));
  expect(rows.length).toBeGreaterThan(4950);
  expect(warnings).toMatch(/cut off/);
});

test('a damaged file gives a warning or a clear error, never a crash', async () => {
  const records = [
    ...two,
    ...recordsOf([
      [3, 'x'.repeat(40), { fragmentBytes: 16 }],
      [4, 'y'.repeat(40), { ...V6, fragmentBytes: 16 }],
    ]),
  ];
  const changes = fc.array(fc.tuple(fc.nat(900), fc.nat(255)), { minLength: 1, maxLength: 20 });
  const property = fc.asyncProperty(fc.constantFrom(...layouts), changes, async (layout, changes) => {
    const plain = captureFile(records, layout);
    const file = layout.zipped ? gzipSync(plain) : plain;
    for (const [at, byte] of changes) file[at] = byte;
    const outcome = await read(file).catch((error) => error);
    expect(outcome instanceof UserError || outcome.rows?.length <= 4 || outcome).toBe(true);
  });
  await fc.assert(property, { seed: 20261220, numRuns: 500 });
});
