import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { expect, test } from 'vitest';
import { BIN, launch, range, runProgram, scratchFile, scratchFolder, until } from '../support/daemon.js';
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

test.each([
  ['', /^\d\d:\d\d:\d\d\.\d{3} {2}192\.0\.2\.1:1000 {2}#0 {2}\{"seq":0\}\r$/m],
  ['--to stdout?encoding=json', /^\{"type":"data"/m],
  ['| cat', /^\{"type":"data"/m],
])('on a terminal, with "%s"', async (words, pattern) => {
  const path = scratchFile('capture', captureFile(recordsOf([[0, '{"seq":0}']])));
  const line = `${process.execPath} ${BIN} replay ${path} --log-level silent ${words}`;
  const { stdout } = await runProgram('script', ['--quiet', '--return', '--command', line, '/dev/null']);
  expect(stripVTControlCharacters(stdout)).toMatch(pattern);
});
