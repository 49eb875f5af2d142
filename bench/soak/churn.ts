import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { PAYLOADS } from '../../src/traffic/payloads.js';
import { type Random, seededRandom } from '../../src/traffic/random.js';
import { type BenchDaemon, startDaemon } from '../support/daemon.js';
import { median, printTable, whole } from '../support/figures.js';
import { memoryMiB, stop, until } from '../support/system.js';
import { Consumer, FastSender } from './peers.js';

const CONFIG = 'build/soak.json';
const STREAMS = 125;
const BLOCK = 8;
const LOSS = 0.0005;
const DUPLICATION = 0.001;
/** Most datagrams under way or held; it fits the receive buffer. */
const WINDOW = 4000;
// In rounds of one block from every stream.
const REPLACE_A_STREAM_EVERY = 2;
const KILL_EVERY = 1000;
const DOWN_FOR = 150;
const RELOAD_EVERY = 777;
const SAMPLE_EVERY = 100;
/** Beside the 16 bits of RTP, each payload has its full number here. */
const FULL_NUMBER = 12;

/** Counts frames that do not come after the one before in their stream. */
function orderChecker(disorder: { count: number }): (bytes: Buffer, start: number) => void {
  const last = new Map<number, number>();
  return (bytes: Buffer, start: number): void => {
    const [id, seq] = [bytes.readUInt32BE(start + 8), bytes.readUInt32BE(start + FULL_NUMBER)];
    if (seq <= (last.get(id) ?? -1)) disorder.count++;
    last.set(id, seq);
  };
}

class Traffic {
  /** Datagrams that must come out: those sent, without the copies. */
  distinct: number = 0;
  lastId: number = STREAMS;
  readonly #random: Random = seededRandom(1);
  readonly #streams: { id: number; next: number }[] = Array.from({ length: STREAMS }, (_, id) => ({ id, next: 0 }));
  readonly #payload: Buffer = PAYLOADS.rtp(0, 0, 200);

  replaceOne(): void {
    this.#streams[Math.floor(this.#random() * STREAMS)] = { id: this.lastId++, next: 0 };
  }

  addRound(sender: FastSender): void {
    for (const stream of this.#streams) {
      const shuffle = stream.next === 0 ? 0 : Math.floor(this.#random() * BLOCK);
      for (let place = 0; place < BLOCK; place++) {
        if (this.#random() < LOSS) continue;
        const seq = stream.next + (place ^ shuffle);
        this.#payload.writeUInt16BE(seq & 0xffff, 2);
        this.#payload.writeUInt32BE(stream.id, 8);
        this.#payload.writeUInt32BE(seq, FULL_NUMBER);
        sender.add(this.#payload);
        if (this.#random() < DUPLICATION) sender.add(this.#payload);
        this.distinct++;
      }
      stream.next += BLOCK;
    }
  }
}

export async function soakChurn(datagrams: number): Promise<void> {
  const disorder = { count: 0 };
  const steady = await new Consumer(orderChecker(disorder)).listen();
  const killed = await new Consumer(orderChecker(disorder)).listen();
  const writeConfig = (version: number): void => {
    const main = {
      listen: 'udp://127.0.0.1:0',
      format: 'rtp',
      to: [steady.url, `${killed.url}?queue=8MiB`],
      timeout: '10ms',
      idleTimeout: '2s',
    };
    writeFileSync(CONFIG, JSON.stringify({ routes: { main: { ...main, maxStreams: 100_000 + version } } }));
  };
  writeConfig(0);
  const daemon = await startDaemon(['--config', CONFIG]);
  const sender = new FastSender(daemon.port);
  const traffic = new Traffic();
  const residentMiB: number[] = [];
  let kills = 0;
  let reloads = 0;
  let round = 1;
  for (; sender.sent < datagrams || round % KILL_EVERY !== DOWN_FOR + 1; round++) {
    while (traffic.distinct - steady.frames > WINDOW) await delay(1);
    traffic.addRound(sender);
    await sender.flush();
    if (round % REPLACE_A_STREAM_EVERY === 0) traffic.replaceOne();
    if (round % SAMPLE_EVERY === 0) residentMiB.push(memoryMiB(daemon.child.pid!, 'VmRSS'));
    if (round % KILL_EVERY === 0 && ++kills) killed.kill();
    if (round % KILL_EVERY === DOWN_FOR && kills > 0) await killed.listen();
    if (round % RELOAD_EVERY !== 0) continue;
    // Every other reload changes the route. That ends its streams, so it comes between two blocks.
    const changes = ++reloads % 2 === 0;
    if (changes)
      await until('the socket to empty', async () => (await daemon.scrape())('received_total') === sender.sent);
    writeConfig(reloads >> 1);
    daemon.child.kill('SIGHUP');
    if (changes)
      await until('the reload', async () => (await daemon.scrape())('config_reloads_total', 'success') === reloads);
  }
  await until(
    'the last datagram',
    async () => steady.frames >= traffic.distinct && (await daemon.scrape())('output_queued_datagrams') === 0,
  );
  const accounts = await checkAccounts(daemon, sender.sent, traffic.distinct, steady, killed);
  const quarters = [0, 1, 2, 3].map((quarter) =>
    median(residentMiB.filter((_, index) => Math.floor((index * 4) / residentMiB.length) === quarter)),
  );
  printTable(
    'Soak',
    ['what', 'result'],
    [
      ['sent', whole(sender.sent)],
      ['streams, consumer kills, reloads', [traffic.lastId, kills, reloads].map(whole).join('; ')],
      ['out of order', disorder.count],
      ...accounts,
      ['resident MiB, median of each quarter', quarters.map(whole).join(', ')],
    ],
  );
  assert.equal(disorder.count, 0);
  assert.ok(quarters[3]! < quarters[1]! * 1.1, 'resident memory grew');
  await stop(daemon.child);
}

async function checkAccounts(
  daemon: BenchDaemon,
  sent: number,
  distinct: number,
  steady: Consumer,
  killed: Consumer,
): Promise<string[][]> {
  await delay(200);
  const metric = await daemon.scrape();
  const killedSent = metric('output_sent_total', `${killed.url}"`);
  assert.equal(metric('received_total') + metric('kernel_dropped_total'), sent);
  assert.equal(metric('forwarded_total') + metric('dropped_total'), metric('received_total'));
  assert.equal(metric('forwarded_total'), distinct);
  assert.equal(steady.frames, distinct);
  assert.equal(killedSent + metric('output_dropped_total', `${killed.url}"`), distinct);
  return [
    ['forwarded, and read by the steady consumer', whole(distinct)],
    [
      'dropped by the route: duplicates; others',
      [metric('dropped_total', 'duplicate'), metric('dropped_total') - metric('dropped_total', 'duplicate')]
        .map(whole)
        .join('; '),
    ],
    [
      'dropped for the killed consumer: overflow; disconnected',
      ['overflow', 'disconnected'].map((reason) => whole(metric('output_dropped_total', reason))).join('; '),
    ],
    ['sent to it, and in socket buffers when it died', whole(killedSent - killed.frames)],
  ];
}
