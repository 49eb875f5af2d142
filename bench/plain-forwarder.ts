// A relay as one would first write it: node:dgram, one write or send a datagram, no ordering.
import { createSocket } from 'node:dgram';
import { connect } from 'node:net';

const [listenPort, transport, toPort] = process.argv.slice(2);
const input = createSocket({ type: 'udp4', recvBufferSize: 4 * 2 ** 20 }).bind(Number(listenPort), '127.0.0.1');

if (transport === 'tcp') {
  const output = connect({ port: Number(toPort), host: '127.0.0.1', noDelay: true }).on('error', () => process.exit());
  input.on('message', (payload) => {
    const frame = Buffer.allocUnsafe(4 + payload.length);
    payload.copy(frame, frame.writeUInt32BE(payload.length));
    output.write(frame);
  });
} else {
  const output = createSocket('udp4');
  output.connect(Number(toPort), '127.0.0.1', () => input.on('message', (payload) => output.send(payload)));
}
