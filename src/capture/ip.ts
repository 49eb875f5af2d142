import { type Host, hostAt } from '../net/host.js';

export const UDP = 17;
const IPV6_FRAGMENT = 44;
/** Hop-by-hop options, routing and destination options. */
const IPV6_SKIPPABLE = [0, 43, 60];

export interface IpPayload {
  readonly from: Host;
  readonly to: Host;
  readonly protocol: number;
  readonly bytes: Buffer;
  readonly fragment?: { readonly id: number; readonly offset: number; readonly last: boolean } | undefined;
}

export function parseIp(packet: Buffer): IpPayload | undefined {
  const version = (packet[0] ?? 0) >> 4;
  if (version === 4 && packet.length >= 20) return parseIPv4(packet);
  return version === 6 && packet.length >= 40 ? parseIPv6(packet) : undefined;
}

function parseIPv4(packet: Buffer): IpPayload {
  const flags = packet.readUInt16BE(6);
  const offset = (flags & 0x1fff) * 8;
  const last = (flags & 0x2000) === 0;
  return {
    from: hostAt(packet, 12, 4),
    to: hostAt(packet, 16, 4),
    protocol: packet[9]!,
    // The length leaves out Ethernet's padding. It is 0 when segmentation was offloaded.
    bytes: packet.subarray((packet[0]! & 0x0f) * 4, packet.readUInt16BE(2) || packet.length),
    fragment: last && offset === 0 ? undefined : { id: packet.readUInt16BE(4), offset, last },
  };
}

function parseIPv6(packet: Buffer): IpPayload {
  const payload = skipExtensions({
    from: hostAt(packet, 8, 16),
    to: hostAt(packet, 24, 16),
    protocol: packet[6]!,
    bytes: packet.subarray(40, 40 + (packet.readUInt16BE(4) || packet.length)),
  });
  const { protocol, bytes } = payload;
  if (protocol !== IPV6_FRAGMENT || bytes.length < 8) return payload;
  const flags = bytes.readUInt16BE(2);
  const fragment = { id: bytes.readUInt32BE(4), offset: flags & ~7, last: (flags & 1) === 0 };
  return { ...payload, protocol: bytes[0]!, bytes: bytes.subarray(8), fragment };
}

export function skipExtensions(payload: IpPayload): IpPayload {
  let { protocol, bytes } = payload;
  while (!payload.from.isIPv4 && IPV6_SKIPPABLE.includes(protocol) && bytes.length >= 8) {
    protocol = bytes[0]!;
    bytes = bytes.subarray((bytes[1]! + 1) * 8);
  }
  return bytes === payload.bytes ? payload : { ...payload, protocol, bytes };
}

/** Of a whole UDP datagram (RFC 768). An IPv4 address sums to the same in its mapped form. */
export function checksumOf({ from, to, protocol, bytes }: IpPayload): 'right' | 'wrong' | 'none' {
  if (protocol !== UDP || bytes.length < 8 || bytes.readUInt16BE(6) === 0) return 'none';
  const all = Buffer.concat([from.toBytes(), to.toBytes(), bytes, Buffer.alloc(bytes.length % 2)]);
  let total = UDP + bytes.length;
  for (let at = 0; at < all.length; at += 2) total += all.readUInt16BE(at);
  return total % 0xffff === 0 ? 'right' : 'wrong';
}
