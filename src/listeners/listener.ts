import type { RemoteInfo, Socket } from 'node:dgram';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import { Datagram } from '../net/datagram.js';
import { parseHost } from '../net/host.js';
import type { BoundSocket, Receiver } from './io-path.js';

/** libuv reads a socket this many times in a turn of the loop, so fewer reads mean that it ran dry. */
const READS_PER_TURN = 32;
/** The kernel charges at least this much of the receive buffer for a datagram, beside its payload. */
const MIN_KERNEL_COST_BYTES = process.platform === 'linux' ? 512 : 16;

const scratch = new Datagram();

/** One socket of the pool. It outlives its route's reloads, so nothing is lost between them. */
export class Listener {
  readonly #bound: BoundSocket;
  #receiver: Receiver | undefined = undefined;
  #path: number = 0;
  /** What came between binding and being given a route. */
  #early: [Buffer, RemoteInfo][] = [];
  #earlyBytes: number = 0;
  overflowedEarly: number = 0;
  #bufferBytes: number;
  /** A lower bound on the receive buffer that reading has freed so far. */
  #freedBytes: number = 0;
  #readsSinceDry: number = 0;
  #readsThisTurn: number = 0;
  /** The last datagram came alone. */
  #quiet: boolean = true;

  constructor(bound: BoundSocket) {
    this.#bound = bound;
    this.#bufferBytes = bound.socket.getRecvBufferSize();
    bound.socket.on('message', (payload, from) => this.#onMessage(payload, from));
  }

  get socket(): Socket {
    return this.#bound.socket;
  }

  /** Asks for a receive buffer, and returns what was granted. */
  resizeBuffer(wantedBytes: number): number {
    // Linux clamps a request that is too large; the BSDs refuse it.
    for (let bytes = Math.floor(wantedBytes); bytes > 0; bytes >>= 1) {
      try {
        this.socket.setRecvBufferSize(bytes);
        break;
      } catch {}
    }
    this.#bufferBytes = this.socket.getRecvBufferSize();
    // Linux reports double, the other half being for its bookkeeping.
    return process.platform === 'linux' ? this.#bufferBytes / 2 : this.#bufferBytes;
  }

  feed(receiver: Receiver, path: number): void {
    this.#receiver = receiver;
    this.#path = path;
    for (const [payload, from] of this.#early.splice(0)) this.#hand(receiver, payload, from);
    receiver.flush();
  }

  /** Resolves once all that is in the socket now has been read, even if more keeps coming. */
  async caughtUp(): Promise<void> {
    const enough = this.#freedBytes + this.#bufferBytes;
    do {
      this.#readsSinceDry = 0;
      await nextTurn();
    } while (this.#readsSinceDry >= READS_PER_TURN && this.#freedBytes < enough);
  }

  /** Takes no more from the network, where that is possible, and reads what is left. */
  async stop(): Promise<void> {
    this.#bound.refuseMore?.();
    // The caller may be in the middle of a turn, past its reads.
    await nextTurn();
    await this.caughtUp();
  }

  close(): void {
    this.socket.close();
  }

  #onMessage(payload: Buffer, from: RemoteInfo): void {
    const receiver = this.#receiver;
    if (receiver === undefined) {
      this.#earlyBytes += payload.length + MIN_KERNEL_COST_BYTES;
      if (this.#earlyBytes <= this.#bufferBytes) this.#early.push([payload, from]);
      else this.overflowedEarly++;
      return;
    }
    this.#freedBytes += payload.length + MIN_KERNEL_COST_BYTES;
    this.#readsSinceDry++;
    this.#hand(receiver, payload, from);
    // In light traffic no company is coming, so the datagram leaves before the socket is asked for more.
    if (this.#quiet) receiver.flush();
    const { drain } = this.#bound;
    if (drain === undefined) {
      this.#quiet = false;
      if (this.#readsThisTurn++ === 0) setImmediate(this.#endTurn);
      return;
    }
    const count = drain.read(receiver, this.#path);
    this.#freedBytes += count * MIN_KERNEL_COST_BYTES;
    if (drain.ranDry) this.#readsSinceDry = 0;
    if (count > 0 || !this.#quiet) receiver.flush();
    this.#quiet = count === 0;
  }

  #hand(receiver: Receiver, payload: Buffer, { address, port }: RemoteInfo): void {
    receiver.receive(scratch.fill(payload, parseHost(address), port), this.#path, monotonicMs());
  }

  readonly #endTurn = (): void => {
    this.#quiet = this.#readsThisTurn === 1;
    this.#readsThisTurn = 0;
    this.#receiver!.flush();
  };
}
