import { createSocket, type Socket } from 'node:dgram';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import type { Address } from '../config/address.js';
import { EXIT_FAILED, messageOf, UserError } from '../errors.js';
import { resolveHost } from '../net/resolve.js';
import type { Sending } from './schedule.js';

/** Each stream has a source port of its own up to this many, which keeps within the usual limit of open files. */
export const MAX_SOURCE_PORTS = 900;
const SENDS_PER_TURN = 256;

/** Sends each datagram at its time; a sending's path picks its target. */
export async function produce(
  sendings: Iterable<Sending>,
  targets: readonly Address[],
  payloadOf: (sending: Sending) => Buffer,
): Promise<void> {
  const sockets = new Map<string, Socket>();
  try {
    const resolved = await Promise.all(
      targets.map(async ({ host, port }) => ({ ...(await resolveHost(host))[0]!, port })),
    );
    const startMs = monotonicMs();
    let sends = 0;
    for (const sending of sendings) {
      const waitMs = startMs + sending.atMs - monotonicMs();
      if (waitMs > 0) await delay(waitMs);
      else if (++sends % SENDS_PER_TURN === 0) await nextTurn();
      const { address, family, port } = resolved[sending.path]!;
      const key = `${family}/${sending.stream % MAX_SOURCE_PORTS}`;
      const socket = sockets.get(key) ?? createSocket(family === 4 ? 'udp4' : 'udp6');
      sockets.set(key, socket);
      await new Promise<void>((resolve, reject) => {
        socket.removeAllListeners('error').on('error', reject);
        socket.send(payloadOf(sending), port, address, (error) => (error ? reject(error) : resolve()));
      });
    }
  } catch (error) {
    throw new UserError(`cannot send: ${messageOf(error)}. Check --to and --size`, EXIT_FAILED);
  } finally {
    for (const socket of sockets.values()) socket.close();
  }
}
