const ETHERTYPES_OF_IP = [0x0800, 0x86dd];
const ETHERTYPES_OF_VLAN = [0x8100, 0x88a8, 0x9100];

/** By link type: the header's length, and where its EtherType is, if it has one. */
const LAYOUTS: Record<number, [headerBytes: number, etherTypeAt?: number]> = {
  0: [4], // BSD loopback
  1: [14, 12], // Ethernet
  12: [0], // raw IP, as Linux numbers it
  14: [0], // and OpenBSD
  101: [0], // raw IP
  108: [4], // OpenBSD loopback
  113: [16, 14], // Linux cooked v1
  228: [0], // IPv4
  229: [0], // IPv6
  276: [20, 0], // Linux cooked v2
};

export function isKnownLinkType(linkType: number): boolean {
  return linkType in LAYOUTS;
}

/** The IP packet in a frame of a known link type, under any number of VLAN tags. */
export function ipPacketOf(linkType: number, frame: Buffer): Buffer | undefined {
  const [headerBytes, etherTypeAt] = LAYOUTS[linkType]!;
  if (frame.length < headerBytes) return undefined;
  if (etherTypeAt === undefined) return frame.subarray(headerBytes);
  let etherType = frame.readUInt16BE(etherTypeAt);
  let start = headerBytes;
  for (; ETHERTYPES_OF_VLAN.includes(etherType) && start + 4 <= frame.length; start += 4) {
    etherType = frame.readUInt16BE(start + 2);
  }
  return ETHERTYPES_OF_IP.includes(etherType) ? frame.subarray(start) : undefined;
}

/** What `tcpdump -i any` writes. */
export function isCooked(linkType: number): boolean {
  return linkType === 113 || linkType === 276;
}
