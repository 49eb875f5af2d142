import { isIP } from 'node:net';
import { monotonicMs } from '../clock.js';
import type { Address } from '../config/address.js';
import { messageOf } from '../errors.js';
import type { Listener } from '../listeners/listener.js';
import type { Log } from '../log/log.js';
import { Throttle } from '../log/throttle.js';
import { resolveHost } from '../net/resolve.js';
import type { SendRtcp } from '../repair/source.js';

const RESOLVE_EVERY_MS = 30_000;

/** Sends a route's RTCP from its own sockets, by path. A name is looked up now and then, not for each request. */
export function rtcpSender(listeners: readonly (Listener | undefined)[], log: Log): SendRtcp {
  const names = new Map<string, { addresses: ReturnType<typeof resolveHost>; askedMs: number }>();
  const complaints = new Throttle();
  const complain = (error: unknown): void => {
    if (error && complaints.admits(monotonicMs()))
      log.warn({ cause: messageOf(error) }, 'cannot send a repair request');
  };
  const addressesOf = (host: string): ReturnType<typeof resolveHost> => {
    if (isIP(host) !== 0) return resolveHost(host);
    if (monotonicMs() - (names.get(host)?.askedMs ?? -Infinity) > RESOLVE_EVERY_MS) {
      names.set(host, { addresses: resolveHost(host), askedMs: monotonicMs() });
    }
    return names.get(host)!.addresses;
  };
  const send = async ({ socket }: Listener, bytes: Buffer, { host, port }: Address): Promise<void> => {
    const { address, family } = (await addressesOf(host))[0]!;
    const mapped = family === 4 && socket.address().family === 'IPv6';
    socket.send(bytes, port, mapped ? `::ffff:${address}` : address, complain);
  };
  return (path: number, bytes: Buffer, to: Address): void => {
    const listener = listeners[path];
    if (listener !== undefined) send(listener, bytes, to).catch(complain);
  };
}
