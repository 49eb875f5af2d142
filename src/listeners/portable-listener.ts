import type { RemoteInfo, Socket } from 'node:dgram';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicMs } from '../clock.js';
import { Datagram } from '../net/datagram.js';
import { parseHost } from '../net/host.js';
import { Listener, MIN_KERNEL_COST_BYTES, type Receiver } from './listener.js';
import { readSwitchOf } from './read-switch.js';

/** libuv reads a socket this many times in a turn of the loop, so fewer reads mean that it ran dry. */
const READS_PER_TURN = 32;

const scratch = new Datagram();

/** Reads through the `message` events of `node:dgram`. */
export class PortableListener extends Listener {
  readonly #setReading: ((reading: boolean) => void) | undefined;
  #receiver: Receiver | undefined = undefined;
  #path: number = 0;
  /** What came between binding and being given a route. */
  #early: [Buffer, RemoteInfo][] = [];
  #earlyBytes: number = 0;
  #waking: boolean = true;
  #catchingUp: number = 0;
  /** A lower bound on the receive buffer that reading has freed so far. */
  #freedBytes: number = 0;
  #reads: number = 0;
  #readsThisTurn: number = 0;
  /** The last datagram came alone. */
  #quiet: boolean = true;

  constructor(socket: Socket) {
    super(socket);
    this.#setReading = readSwitchOf(socket);
    socket.on('message', (payload, from) => this.#onMessage(payload, from));
  }

  feed(receiver: Receiver, path: number): void {
    this.#receiver = receiver;
    this.#path = path;
    this.setWaking(true);
    for (const [payload, from] of this.#early.splice(0)) this.#hand(receiver, payload, from);
  }

  setWaking(waking: boolean): void {
    this.#waking = waking;
    this.#setReading?.(waking || this.#catchingUp > 0);
  }

  /** Call it from a timer or an immediate: a round of reads then comes before the next immediate. */
  async catchUp(): Promise<void> {
    const enough = this.#freedBytes + this.bufferBytes;
    this.#catchingUp++;
    this.setWaking(this.#waking);
    let before: number;
    do {
      before = this.#reads;
      await nextTurn();
    } while (this.#reads - before >= READS_PER_TURN && this.#freedBytes < enough);
    this.#catchingUp--;
    this.setWaking(this.#waking);
  }

  async stop(): Promise<void> {
    // The caller may be in the middle of a turn, past its reads.
    await nextTurn();
    await this.catchUp();
  }

  #onMessage(payload: Buffer, from: RemoteInfo): void {
    const receiver = this.#receiver;
    if (receiver === undefined) {
      this.#earlyBytes += payload.length + MIN_KERNEL_COST_BYTES;
      if (this.#earlyBytes <= this.bufferBytes) this.#early.push([payload, from]);
      else this.overflowedEarly++;
      return;
    }
    this.#freedBytes += payload.length + MIN_KERNEL_COST_BYTES;
    this.#reads++;
    this.#hand(receiver, payload, from);
    // In light traffic no company is coming, so the datagram leaves before the socket is asked for more.
    if (this.#quiet && this.#waking) receiver.flush();
    this.#quiet = false;
    if (this.#readsThisTurn++ === 0) setImmediate(this.#endTurn);
  }

  #hand(receiver: Receiver, payload: Buffer, { address, port }: RemoteInfo): void {
    receiver.receive(scratch.fill(payload, parseHost(address), port), this.#path, monotonicMs());
  }

  readonly #endTurn = (): void => {
    const ranDry = this.#readsThisTurn < READS_PER_TURN;
    this.#quiet = this.#readsThisTurn === 1;
    this.#readsThisTurn = 0;
    this.#receiver!.flush();
    if (ranDry && this.#waking) this.#receiver!.wokeUp();
  };
}
