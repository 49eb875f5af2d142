import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { startDaemon } from '../support/daemon.js';
import { printTable, whole } from '../support/figures.js';
import { memoryMiB, stop, until } from '../support/system.js';
import { Consumer, FastSender } from './peers.js';

const MAX_RESIDENT_MIB = 500;
const FLOOD_PER_ESTABLISHED = 100;
const WINDOW = 40;
const ESTABLISHED = '{"id":"established","seq":';

/** Every datagram of the flood opens a stream, and is held for its start. */
export async function soakFlood(streams: number): Promise<void> {
  let heard = 0;
  const consumer = await new Consumer((bytes, start) => {
    const text = bytes.toString('latin1', start, start + ESTABLISHED.length + 12);
    if (text.startsWith(ESTABLISHED)) assert.equal(Number.parseInt(text.slice(ESTABLISHED.length), 10), heard++);
  }).listen();
  const daemon = await startDaemon(['--listen', 'udp://127.0.0.1:0', '--stream-field', 'id', '--to', consumer.url]);
  const sender = new FastSender(daemon.port);
  const add = (id: string, seq: number): void => sender.add(Buffer.from(JSON.stringify({ id, seq }).padEnd(200)));
  const count = streams / FLOOD_PER_ESTABLISHED;
  for (let seq = 0; seq < count; seq++) {
    while (seq - heard > WINDOW) await delay(1);
    add('established', seq);
    for (let index = 0; index < FLOOD_PER_ESTABLISHED; index++) add(randomUUID(), 7);
    await sender.flush();
  }
  await until(
    'the flood to be read',
    async () => heard === count && (await daemon.scrape())('received_total') === sender.sent,
  );
  const metric = await daemon.scrape();
  const peakMiB = memoryMiB(daemon.child.pid!, 'VmHWM');
  printTable(
    'Flood',
    ['what', 'result'],
    [
      ['distinct streams offered', whole(streams)],
      ['refused as stream_limit', whole(metric('dropped_total', 'stream_limit'))],
      ['established stream: sent; read in order', `${whole(count)}; ${whole(heard)}`],
      ['peak resident MiB', whole(peakMiB)],
    ],
  );
  assert.ok(peakMiB < MAX_RESIDENT_MIB);
  await stop(daemon.child);
}
