import { monotonicMs } from '../clock.js';
import type { Receiver } from '../listeners/listener.js';
import { Datagram, MAX_PAYLOAD_BYTES } from '../net/datagram.js';
import type { Libc } from './libc.js';
import { EXTRA_BYTES, MessageVector } from './message-vector.js';
import { hostOf, SOCKADDR_BYTES } from './raw-socket.js';

const SLOTS = 64;
const CALLS_PER_DRAIN = 4;
/** Slots a power of two apart would all fall into the same few cache sets. */
const SLOT_STRIDE_BYTES = MAX_PAYLOAD_BYTES + 1344;

/** Where recvmmsg puts datagrams. One serves all sockets of a thread, and only the pages in use become resident. */
export class Slab {
  readonly messages: MessageVector;
  readonly datagrams: Datagram[];

  constructor(readonly libc: Libc) {
    const memory = new ArrayBuffer(SLOTS * SLOT_STRIDE_BYTES);
    const address = libc.addressOf(new Uint8Array(memory));
    this.messages = new MessageVector(libc, SLOTS);
    this.datagrams = Array.from({ length: SLOTS }, (_, slot) => {
      this.messages.setData(slot, address + slot * SLOT_STRIDE_BYTES, MAX_PAYLOAD_BYTES);
      this.messages.useExtra(slot, 'name');
      this.messages.setNameLength(slot, SOCKADDR_BYTES);
      return new Datagram(MAX_PAYLOAD_BYTES, memory, slot * SLOT_STRIDE_BYTES);
    });
  }
}

export class BatchReader {
  ranDry: boolean = false;
  readonly #fd: number;
  readonly #slab: Slab;

  constructor(fd: number, slab: Slab) {
    this.#fd = fd;
    this.#slab = slab;
  }

  read(receiver: Receiver, path: number): number {
    const { libc, messages } = this.#slab;
    let total = 0;
    this.ranDry = false;
    for (let call = 0; call < CALLS_PER_DRAIN && !this.ranDry; call++) {
      const count = libc.recvmmsg(this.#fd, messages.address, SLOTS, 0, 0);
      this.ranDry = count < SLOTS;
      if (count <= 0) break;
      this.#hand(count, receiver, path);
      total += count;
    }
    return total;
  }

  #hand(count: number, receiver: Receiver, path: number): void {
    const { messages, datagrams } = this.#slab;
    const names = messages.extras;
    const nowMs = monotonicMs();
    for (let slot = 0; slot < count; slot++) {
      const datagram = datagrams[slot]!;
      const name = slot * EXTRA_BYTES;
      datagram.resize(messages.transferred(slot));
      datagram.host = hostOf(names, name);
      datagram.port = (names[name + 2]! << 8) | names[name + 3]!;
      messages.setNameLength(slot, SOCKADDR_BYTES);
      receiver.receive(datagram, path, nowMs);
    }
  }
}
