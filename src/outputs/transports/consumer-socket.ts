import type { Socket } from 'node:net';
import type { OutputSpec } from '../../config/output-url.js';
import { messageOf } from '../../errors.js';
import type { Outlet } from '../transport.js';
import { StreamLink } from './stream-link.js';

const DEFAULT_STALL_TIMEOUT_MS = 30_000;
const KEEPALIVE_AFTER_MS = 10_000;
const GOODBYE_MS = 1000;

/** Feeds a connected consumer until its socket closes, then says why. */
export function serveConsumer(socket: Socket, spec: OutputSpec, outlet: Outlet, closed: (why: string) => void): void {
  const link = new StreamLink(socket, spec.stallTimeout ?? DEFAULT_STALL_TIMEOUT_MS);
  let why = 'it closed the connection';
  socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_AFTER_MS);
  socket.on('error', (error) => {
    why = messageOf(error);
  });
  socket.on('end', () => socket.destroy());
  socket.on('close', () => {
    outlet.detach(link);
    closed(why);
  });
  // Reading, and discarding, is how a close is noticed while idle.
  socket.resume();
  outlet.attach(link);
}

/** Closing under a consumer that talks would reset the connection and lose its unread data, so it closes first. */
export function sayGoodbye(socket: Socket): Promise<void> {
  if (socket.bytesRead === 0 || socket.writableLength > 0 || socket.destroyed) {
    socket.destroy();
    return Promise.resolve();
  }
  return new Promise((resolve) => {
    const timer = setTimeout(() => socket.destroy(), GOODBYE_MS);
    socket.end().once('close', () => {
      clearTimeout(timer);
      resolve();
    });
  });
}
