import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN, launch, range, scratchFolder, until } from '../support/daemon.js';
import { rtp } from '../support/datagrams.js';
import { captureFile, recordsOf } from '../support/pcap.js';
import { run } from './support/tools.js';

test.each(['analyze', 'replay --to file:/dev/null'])('%s shows its progress on a terminal', async (command) => {
  const pipe = join(scratchFolder(), 'capture');
  run('mkfifo', [pipe]);
  const line = `${process.execPath} ${BIN} ${command} ${pipe} --port 5000 --format rtp`;
  const terminal = launch('script', ['--quiet', '--return', '--command', line, '/dev/null']);
  const writer = await open(pipe, 'w');
  await writer.writeFile(captureFile(recordsOf(range(2000).map((seq) => [seq, rtp(seq, 1, 1000)]))));
  await until(() => expect(terminal.bytes().toString()).toContain('reading: 2 MiB'));
  await writer.close();
  expect(await terminal.exited).toBe(0);
});
