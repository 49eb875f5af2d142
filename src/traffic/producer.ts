import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import type { Address } from '../config/address.js';
import { codeOf, EXIT_FAILED, messageOf, UserError } from '../errors.js';
import { resolveHost } from '../net/resolve.js';
import type { Sending } from './schedule.js';

/** Each stream has a source port of its own up to this many, which keeps within the usual limit of open files. */
export const MAX_SOURCE_PORTS = 900;
const SENDS_PER_TURN = 256;
/** Enough for an ICMP error from a nearby host. */
const LAST_ANSWER_MS = 50;

interface Target {
  readonly address: string;
  readonly family: number;
  readonly port: number;
}

/**
 * Sends each datagram at its time; a sending's path picks its target.
 * `onRefused` hears of each "port unreachable" that the first stream's datagrams draw.
 */
export async function produce(
  sendings: Iterable<Sending>,
  addresses: readonly Address[],
  payloadOf: (sending: Sending) => Buffer,
  onRefused: (path: number) => void = (): void => {},
): Promise<void> {
  const sockets = new Map<string, Socket>();
  const connected: Socket[] = [];
  try {
    const targets = await Promise.all(
      addresses.map(async ({ host, port }) => ({ ...(await resolveHost(host))[0]!, port })),
    );
    for (const [path, target] of targets.entries()) await connectTo(target, connected, () => onRefused(path));
    const startMs = monotonicMs();
    let sends = 0;
    for (const sending of sendings) {
      const waitMs = startMs + sending.atMs - monotonicMs();
      if (waitMs > 0) await delay(waitMs);
      else if (++sends % SENDS_PER_TURN === 0) await nextTurn();
      const { path, stream } = sending;
      const payload = payloadOf(sending);
      if (stream % MAX_SOURCE_PORTS === 0) {
        while ((await send(connected[path]!, payload)) === 'refused') onRefused(path);
        continue;
      }
      const key = `${targets[path]!.family}/${stream % MAX_SOURCE_PORTS}`;
      if (!sockets.has(key)) sockets.set(key, createSocket(typeOf(targets[path]!)));
      await send(sockets.get(key)!, payload, targets[path]);
    }
    await delay(LAST_ANSWER_MS);
  } catch (error) {
    throw new UserError(`cannot send: ${messageOf(error)}. Check --to and --size`, EXIT_FAILED);
  } finally {
    for (const socket of [...sockets.values(), ...connected]) socket.close();
  }
}

function typeOf({ family }: Target): 'udp4' | 'udp6' {
  return family === 4 ? 'udp4' : 'udp6';
}

/** Only a connected socket hears of a closed port. All of them share a source port, and so count as one sender. */
async function connectTo(target: Target, connected: Socket[], onRefused: () => void): Promise<void> {
  const port = connected[0]?.address().port ?? 0;
  const socket = createSocket({ type: typeOf(target), reuseAddr: true });
  connected.push(socket);
  await once(socket.bind(port), 'listening');
  socket.connect(target.port, target.address);
  await once(socket, 'connect');
  socket.on('error', (error) => codeOf(error) === 'ECONNREFUSED' && onRefused());
}

/** A send that reports the refusal of an earlier datagram has not left. */
function send(socket: Socket, payload: Buffer, target?: Target): Promise<'sent' | 'refused'> {
  return new Promise((resolve, reject) => {
    const done = (error: Error | null): void =>
      error && codeOf(error) !== 'ECONNREFUSED' ? reject(error) : resolve(error ? 'refused' : 'sent');
    if (target === undefined) socket.send(payload, done);
    else socket.removeAllListeners('error').on('error', reject).send(payload, target.port, target.address, done);
  });
}
