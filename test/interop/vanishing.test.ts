import { expect, test } from 'vitest';
import { BIN, launch, runProgram, startDaemon, until } from '../support/daemon.js';
import { cable, testHost } from './support/tools.js';

test('keepalive finds a consumer that has vanished, and what queued after that reaches its return', async () => {
  const [near, far] = [testHost(), testHost()];
  await cable(near, far, 'eth0', '192.0.2', '2001:db8:a');
  const server = "net.createServer((socket) => socket.on('error', () => {}).pipe(process.stdout)).listen(9000)";
  const consumer = launch('ip', [...far.before.slice(1), process.execPath, '-e', server]);
  const before = [...near.before, process.execPath, BIN];
  const daemon = await startDaemon(['--to', 'tcp://192.0.2.2:9000?framing=newline'], { before });
  await until(() => expect(daemon.logged(/^connected/)).toHaveLength(1));
  far.ip('address delete 192.0.2.2/24 dev eth0');
  await until(() => expect(daemon.logged(/lost the consumer/)).toHaveLength(1), 60_000);
  await runProgram('ip', [...before.slice(1), 'send', '--to', daemon.ready.listeners[0], '--count', '5']);
  far.ip('address add 192.0.2.2/24 dev eth0');
  await until(() =>
    expect(
      consumer
        .bytes()
        .toString()
        .match(/\d(?=,)/g)
        ?.join(''),
    ).toBe('01234'),
  );
  expect(await daemon.stop()).toBe(0);
  expect(daemon.logs.at(-1)).toMatchObject({ received: 5, forwarded: 5, undelivered: 0 });
});
