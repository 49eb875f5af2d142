import { connect, type NetConnectOpts, type Socket } from 'node:net';

const CONNECT_TIMEOUT_MS = 10_000;
/** RFC 8305's head start for each address over the next. */
const HEAD_START_MS = 250;

/**
 * Connects to the first target that answers. Each starts when the one before has failed or had its head start.
 * Node's own `autoSelectFamily` abandons an attempt at that point, and so never reaches a distant host.
 */
export function connectToAny(targets: readonly NetConnectOpts[], signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const waiting = [...targets];
    const attempts = new Set<Socket>();
    const errors: Error[] = [];
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      for (const attempt of attempts) attempt.destroy();
    };
    const abort = (): void => {
      stop();
      reject(errors.length > 0 ? new AggregateError(errors) : signal.reason);
    };
    const next = (): void => {
      clearTimeout(timer);
      const target = waiting.shift();
      if (target === undefined) {
        if (attempts.size === 0) abort();
        return;
      }
      const socket = connect(target);
      const failed = (error: Error): void => {
        errors.push(error);
        attempts.delete(socket);
        next();
      };
      attempts.add(socket);
      timer = setTimeout(next, HEAD_START_MS);
      socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer')));
      socket.on('error', failed).once('connect', () => {
        if (isConnectedToItself(socket)) {
          socket.destroy(new Error('nobody listens'));
          return;
        }
        attempts.delete(socket);
        stop();
        resolve(socket.setTimeout(0).off('error', failed));
      });
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', abort);
    next();
  });
}

/** Retrying a closed local port in the ephemeral range sooner or later does this. */
function isConnectedToItself({ localPort, remotePort, localAddress, remoteAddress }: Socket): boolean {
  return localPort !== undefined && localPort === remotePort && localAddress === remoteAddress;
}
