// The few RTCP packets that repair needs: RFC 3550, RFC 4585's generic NACK, and VSF TR-06-1 (RIST).

const SENDER_REPORT = 200;
const RECEIVER_REPORT = 201;
const SDES = 202;
const APP = 204;
const TRANSPORT_FEEDBACK = 205;
const GENERIC_NACK = 1;
const CNAME = 1;
const RIST = 0x52495354;
const RANGE_NACK = 0;
const ECHO_REQUEST = 2;
const ECHO_RESPONSE = 3;
const NTP_SECONDS_AT_1970 = 2_208_988_800;
/** Bounds the work that one datagram can cause. */
const MAX_NUMBERS_ASKED = 4096;

/** What a compound packet says. */
export interface Rtcp {
  /** Of its first report. */
  ssrc?: number;
  /** How many datagrams the sender has sent. */
  packetCount?: number;
  name?: string;
  /** The numbers asked for, and of which source. */
  readonly asked: number[];
  askedSsrc?: number;
  /** The whole of an echo request. */
  echo?: Buffer;
}

/** Undefined if the bytes are not RTCP. Packets of other types are passed over. */
export function parseRtcp(bytes: Buffer): Rtcp | undefined {
  const rtcp: Rtcp = { asked: [] };
  if (bytes.length === 0) return undefined;
  for (let at = 0; at < bytes.length; ) {
    if (at + 4 > bytes.length || bytes[at]! >> 6 !== 2 || bytes[at + 1]! < 192 || bytes[at + 1]! > 223)
      return undefined;
    const end = at + 4 + 4 * bytes.readUInt16BE(at + 2);
    if (end > bytes.length) return undefined;
    readPacket(bytes.subarray(at, end), rtcp);
    at = end;
  }
  return rtcp;
}

function readPacket(packet: Buffer, rtcp: Rtcp): void {
  const [subtype, type] = [packet[0]! & 0x1f, packet[1]];
  if (packet.length < 8) return;
  if (type === SENDER_REPORT || type === RECEIVER_REPORT) rtcp.ssrc ??= packet.readUInt32BE(4);
  if (packet.length < 12) return;
  const isRist = type === APP && packet.readUInt32BE(8) === RIST;
  if (type === SENDER_REPORT && packet.length >= 28) rtcp.packetCount ??= packet.readUInt32BE(20);
  else if (type === SDES && packet[8] === CNAME) rtcp.name ??= packet.toString('latin1', 10, 10 + packet[9]!);
  else if (isRist && subtype === ECHO_REQUEST && packet.length >= 24) rtcp.echo = packet;
  else if (isRist && subtype === RANGE_NACK)
    readNack(
      packet,
      4,
      rtcp,
      (more) => more + 1,
      () => true,
    );
  else if (type === TRANSPORT_FEEDBACK && subtype === GENERIC_NACK) {
    readNack(
      packet,
      8,
      rtcp,
      () => 17,
      (mask, step) => step === 0 || (mask & (1 << (step - 1))) !== 0,
    );
  }
}

/** Both kinds are pairs of a number and 16 bits about the numbers after it. */
function readNack(
  packet: Buffer,
  ssrcAt: number,
  rtcp: Rtcp,
  span: (bits: number) => number,
  asks: (bits: number, step: number) => boolean,
): void {
  rtcp.askedSsrc = packet.readUInt32BE(ssrcAt);
  for (let at = 12; at < packet.length; at += 4) {
    const [first, bits] = [packet.readUInt16BE(at), packet.readUInt16BE(at + 2)];
    for (let step = 0; step < span(bits) && rtcp.asked.length < MAX_NUMBERS_ASKED; step++) {
      if (asks(bits, step)) rtcp.asked.push((first + step) & 0xffff);
    }
  }
}

function packet(subtype: number, type: number, words: readonly number[]): Buffer {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  bytes.set([0x80 | subtype, type]);
  bytes.writeUInt16BE(words.length, 2);
  for (const [index, word] of words.entries()) bytes.writeUInt32BE(word >>> 0, 4 + 4 * index);
  return bytes;
}

export function receiverReport(ssrc: number): Buffer {
  return packet(0, RECEIVER_REPORT, [ssrc]);
}

export function senderReport(ssrc: number, unixUs: number, timestamp: number, packets: number, bytes: number): Buffer {
  const seconds = Math.floor(unixUs / 1e6) + NTP_SECONDS_AT_1970;
  return packet(0, SENDER_REPORT, [ssrc, seconds, ((unixUs % 1e6) / 1e6) * 2 ** 32, timestamp, packets, bytes]);
}

export function sourceName(ssrc: number, name: string): Buffer {
  // At least one zero ends the list of items.
  const bytes = packet(1, SDES, [ssrc, ...new Array<number>(Math.floor((name.length + 2) / 4) + 1).fill(0)]);
  bytes.set([CNAME, name.length], 8);
  bytes.write(name, 10, 'latin1');
  return bytes;
}

/** `numbers` rise, and may run past 65,535. */
export function genericNack(ownSsrc: number, mediaSsrc: number, numbers: readonly number[]): Buffer {
  const words: number[] = [];
  let first = -Infinity;
  for (const number of numbers) {
    if (number > first && number <= first + 16) {
      words[words.length - 1]! |= 1 << (number - first - 1);
    } else {
      first = number;
      words.push(number << 16);
    }
  }
  return packet(GENERIC_NACK, TRANSPORT_FEEDBACK, [ownSsrc, mediaSsrc, ...words]);
}

export function echoResponse(request: Buffer): Buffer {
  return packet(ECHO_RESPONSE, APP, [
    request.readUInt32BE(4),
    RIST,
    request.readUInt32BE(12),
    request.readUInt32BE(16),
    0,
  ]);
}
