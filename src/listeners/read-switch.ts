import type { Socket } from 'node:dgram';

interface Handle {
  recvStart(): number;
  recvStop(): number;
}

/**
 * Turns a bound socket's reading off and on. `node:dgram` has no public way, so this finds its handle.
 * Undefined if this version of Node keeps that elsewhere.
 */
export function readSwitchOf(socket: Socket): ((reading: boolean) => void) | undefined {
  const states = Object.getOwnPropertySymbols(socket).map(
    (key) => Reflect.get(socket, key) as { handle?: Handle | null },
  );
  const state = states.find((each) => typeof each?.handle?.recvStop === 'function');
  // Closing the socket takes the handle away.
  return state && ((reading): void => void (reading ? state.handle?.recvStart() : state.handle?.recvStop()));
}
