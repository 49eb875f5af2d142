import type { Socket } from 'node:dgram';
import type { Datagram } from '../net/datagram.js';
import type { OpenUdpLink } from '../outputs/transports/udp.js';

export interface Receiver {
  /** The datagram is borrowed for the call. */
  receive(datagram: Datagram, path: number, nowMs: number): void;
  flush(): void;
}

export interface BindTarget {
  readonly address: string;
  readonly family: number;
  readonly port: number;
  /** The IPv6 interface index, for a link-local address or group. */
  readonly scope: number;
  readonly multicast: boolean;
  readonly ipv6Only: boolean;
}

export interface BoundSocket {
  readonly socket: Socket;
  /** Reads on in batches, after `node:dgram` has brought one datagram. */
  readonly drain?: {
    /** Returns how many it read. Bounded, or timers, scrapes and other sockets would starve. */
    read(receiver: Receiver, path: number): number;
    readonly ranDry: boolean;
  };
  refuseMore?(): void;
}

/** The two ways to do UDP: `portable` and `batch`. */
export interface IoPath {
  readonly name: 'portable' | 'batch';
  bind(target: BindTarget): Promise<BoundSocket>;
  readonly openUdpLink: OpenUdpLink;
  /** Absent where threads cannot share a port. */
  readonly sharing?: {
    /** Binds `count` sockets to one port, and returns their descriptors, one for each thread. */
    bindGroup(target: BindTarget, count: number): number[];
    adopt(fd: number, family: number): Promise<BoundSocket>;
    discard(fd: number): void;
  };
}
