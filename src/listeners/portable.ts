import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { PortableUdpLink } from '../outputs/transports/udp-link.js';
import type { BindTarget, BoundSocket, IoPath } from './io-path.js';

export const PORTABLE: IoPath = {
  name: 'portable',
  openUdpLink: PortableUdpLink.open,
  async bind({ address, family, port, multicast, ipv6Only }: BindTarget): Promise<BoundSocket> {
    const socket = createSocket({ type: family === 4 ? 'udp4' : 'udp6', reuseAddr: multicast, ipv6Only });
    // Windows cannot bind to a group, and filters by membership without it.
    const wildcard = multicast && process.platform === 'win32';
    try {
      await once(socket.bind({ address: wildcard ? undefined : address, port, exclusive: true }), 'listening');
    } catch (error) {
      socket.close();
      throw error;
    }
    return { socket };
  },
};
