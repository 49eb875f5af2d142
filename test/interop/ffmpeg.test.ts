import { expect, test } from 'vitest';
import { seededRandom } from '../../src/traffic/random.js';
import { IO_PATHS, runProgram, scratchFile, startDaemon, until } from '../support/daemon.js';
import { sender, tcpConsumer, udpConsumer } from '../support/peers.js';
import { run } from './support/tools.js';

const PCM = ['-f', 's16be', '-ar', '44100', '-ac', '1'];
const RTP_HEADER_BYTES = 12;
const SHUFFLED_TOGETHER = 8;
const source = run('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', 'anoisesrc=duration=3:seed=1', ...PCM, '-'], {
  encoding: 'buffer',
});

const isRtcp = (packet) => packet[1] >= 192 && packet[1] <= 223;
const audioOf = (packets) =>
  Buffer.concat(packets.filter((packet) => !isRtcp(packet)).map((packet) => packet.subarray(RTP_HEADER_BYTES)));

/** ffmpeg sends the source across a number wrap, through a shuffler, to `port`. */
async function playThroughShuffler(port) {
  const [shuffler, send, random] = [await udpConsumer(), await sender(port), seededRandom(1)];
  const waiting = [];
  const sendSome = () =>
    send(
      ...waiting
        .splice(0)
        .map((packet) => [random(), packet])
        .sort(([a], [b]) => a - b)
        .map(([, packet]) => packet),
    );
  shuffler.socket.on('message', (packet) => waiting.push(packet) === SHUFFLED_TOGETHER && sendSome());
  const url = `rtp://127.0.0.1:${shuffler.port}?rtcpport=${shuffler.port}`;
  const input = ['-readrate', '4', ...PCM, '-i', scratchFile('source.pcm', source)];
  expect(
    (await runProgram('ffmpeg', ['-v', 'error', ...input, '-c', 'copy', '-f', 'rtp', '-seq', '65500', url])).code,
  ).toBe(0);
  await until(() => expect(audioOf(shuffler.frames).length).toBe(source.length));
  await sendSome();
}

async function heardBy(frames) {
  await until(() => expect(audioOf(frames()).length).toBe(source.length));
  return audioOf(frames());
}

test.each(
  IO_PATHS.flatMap((io) => [
    [io, 'udp'],
    [io, 'tcp'],
  ]),
)('audio is byte-identical through reseq: %s, to %s', async (io, transport) => {
  const consumer = transport === 'udp' ? await udpConsumer() : await tcpConsumer({ prefixBytes: 2 });
  const to = transport === 'udp' ? consumer.url : `${consumer.url}?framing=u16be`;
  const daemon = await startDaemon(['--io', io, '--format', 'rtp', '--to', to]);
  await playThroughShuffler(daemon.port);
  expect((await heardBy(transport === 'udp' ? () => consumer.frames : consumer.frames)).equals(source)).toBe(true);
});

test('without reseq it is not', async () => {
  const consumer = await udpConsumer();
  await playThroughShuffler(consumer.port);
  expect((await heardBy(() => consumer.frames)).equals(source)).toBe(false);
});
