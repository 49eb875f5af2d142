import { isUtf8 } from 'node:buffer';

const TS_PACKET_BYTES = 188;
const TS_SYNC_BYTE = 0x47;
const DELETE = 0x7f;

export function isMpegTs(payload: Uint8Array): boolean {
  if (payload.length === 0 || payload.length % TS_PACKET_BYTES !== 0) return false;
  for (let at = 0; at < payload.length; at += TS_PACKET_BYTES) if (payload[at] !== TS_SYNC_BYTE) return false;
  return true;
}

/** UTF-8 with no controls but tabs and line ends. A C program may send its final NUL along. */
export function isText(payload: Uint8Array): boolean {
  const end = payload.length - Number(payload.length > 1 && payload.at(-1) === 0);
  for (let at = 0; at < end; at++) {
    const byte = payload[at]!;
    if (byte === DELETE || (byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d)) return false;
  }
  return isUtf8(payload);
}

/** The start of a payload for people to read: text as it is, and anything else in hex. */
export function previewOf(payload: Uint8Array, maxCharacters: number): string {
  const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length);
  const head = isText(bytes)
    ? bytes.toString('utf8', 0, 4 * maxCharacters).replace(/[\r\n\0]+$/, '')
    : `0x${bytes.toString('hex', 0, maxCharacters)}`;
  return head.length > maxCharacters ? `${head.slice(0, maxCharacters - 1)}…` : head;
}
