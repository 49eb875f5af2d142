import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PAYLOADS } from '../src/traffic/payloads.js';
import { schedule } from '../src/traffic/schedule.js';
import { printTable, whole } from './support/figures.js';
import { memoryMiB, start } from './support/system.js';

const CAPTURE_BYTES = 1e9;
const HEADER_BYTES = 16 + 20 + 8;
const LINK_TYPE_RAW_IP = 101;
/** From 192.0.2.1 to 192.0.2.2, port 5004, with the lengths left open. */
const IP_AND_UDP_HEADER = '450000000000000040110000c0000201c0000202138c138c';

function writeCapture(path: string, size: number): number {
  const fd = openSync(path, 'w');
  const count = Math.ceil(CAPTURE_BYTES / (size + HEADER_BYTES) / 0.985);
  let records = [Buffer.from(Uint32Array.of(0xa1b2c3d4, 0x40002, 0, 0, 65_535, LINK_TYPE_RAW_IP).buffer)];
  let written = 0;
  for (const { atMs, stream, seq } of schedule({
    rate: 20_000,
    count,
    streams: 20,
    paths: 1,
    jitterMs: 5,
    loss: 0.01,
    duplicate: 0,
    seed: 1,
  })) {
    const record = Buffer.concat([Buffer.alloc(HEADER_BYTES), PAYLOADS.rtp(stream, seq, size)]);
    record.set(new Uint8Array(Uint32Array.of(1e9 + atMs / 1000, (atMs % 1000) * 1000, size + 28, size + 28).buffer));
    record.write(IP_AND_UDP_HEADER, 16, 'hex');
    record.writeUInt16BE(size + 28, 18);
    record.writeUInt16BE(size + 8, 40);
    records.push(record);
    if (++written % 1000 !== 0) continue;
    writeSync(fd, Buffer.concat(records));
    records = [];
  }
  closeSync(fd);
  return written - (written % 1000);
}

export async function benchReplay(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'reseq-'));
  const path = join(folder, 'capture.pcap');
  const rows: string[][] = [];
  try {
    for (const size of [1200, 200]) {
      const count = writeCapture(path, size);
      for (const command of ['replay', 'analyze']) {
        const startMs = performance.now();
        const child = start(
          [process.execPath, 'bin/reseq.js', command, path, '--port', '5004', '--format', 'rtp'],
          '1',
        );
        let peakMiB = 0;
        let said = '';
        child.stdout!.resume();
        child.stderr!.on('data', (bytes) => {
          said += bytes;
        });
        const watch = setInterval(() => {
          if (child.exitCode === null) peakMiB = memoryMiB(child.pid!, 'VmHWM') || peakMiB;
        }, 50);
        const [code] = await once(child, 'close');
        clearInterval(watch);
        if (code !== 0 || (command === 'replay' && !said.includes(`"forwarded":${count},`)))
          throw new Error(`${command} failed: ${said}`);
        rows.push([
          command,
          `${whole(count)} of ${whole(size)} bytes`,
          whole((performance.now() - startMs) / 1000),
          whole(peakMiB),
        ]);
      }
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
  printTable(
    'A 1 GB capture of RTP; replay writes JSON to a pipe',
    ['command', 'datagrams', 'seconds', 'peak resident MiB'],
    rows,
  );
}
