import { checksumOf, type IpPayload, skipExtensions } from './ip.js';

/** As long as Linux waits, and a bound on memory beside it. */
const WAIT_MS = 30_000;
const MAX_PENDING_BYTES = 16 * 2 ** 20;
const PIECE_OVERHEAD_BYTES = 512;
/** The largest datagram on a link with an MTU of 84 bytes. Each further piece would cost more than the last. */
const MAX_PIECES = 1024;
const MAX_DATAGRAM_BYTES = 65_535;
/** With no checksum to go by, pieces that lie further apart are from two datagrams. The count is Linux's `ipfrag_max_dist`. */
const MAX_PIECES_BETWEEN = 64;
const MAX_MS_BETWEEN = 1000;
const MAX_HOSTS_COUNTED = 65_536;

interface Piece {
  readonly offset: number;
  readonly last: boolean;
  readonly bytes: Buffer;
  readonly timeMs: number;
  /** Its place among all the pieces from its host. */
  readonly serial: number;
}

/**
 * Puts IP fragments together again.
 *
 * An IPv4 id comes round within seconds, so a piece whose datagram lacks another may meet those of a later datagram.
 */
export class Fragments {
  /** Each datagram's pieces, in the order that they came. */
  readonly #pending: Map<string, Piece[]> = new Map();
  readonly #serials: Map<string, number> = new Map();
  #pendingBytes: number = 0;
  #abandoned: number = 0;

  /** Datagrams that lack a piece. */
  get incomplete(): number {
    return this.#abandoned + this.#pending.size;
  }

  /** Returns the whole payload with its last missing piece. */
  add(packet: IpPayload, timeMs: number): IpPayload | undefined {
    this.#abandonOld(timeMs);
    const { id, offset, last } = packet.fragment!;
    if (offset + packet.bytes.length > MAX_DATAGRAM_BYTES) return undefined;
    const key = `${packet.from.text} ${packet.to.text} ${packet.protocol} ${id}`;
    // A copy, since a view would pin the whole buffer that it was read in.
    const piece = { offset, last, bytes: Buffer.from(packet.bytes), timeMs, serial: this.#nextSerial(packet) };
    let pieces = [...this.#take(key), piece];
    const twin = pieces.find((other) => other.offset === offset)!;
    if (!twin.bytes.equals(piece.bytes)) pieces = this.#newerPart(pieces.slice(pieces.indexOf(twin)));
    else if (twin !== piece) pieces = pieces.filter((other) => other !== twin);
    const bytes = assemble(pieces);
    const whole = bytes && skipExtensions({ ...packet, bytes, fragment: undefined });
    if (whole !== undefined && belongTogether(pieces, whole)) return whole;
    this.#put(key, whole === undefined ? pieces : this.#newerPart(pieces));
    return undefined;
  }

  #nextSerial({ from }: IpPayload): number {
    const serial = (this.#serials.get(from.text) ?? 0) + 1;
    if (serial === 1 && this.#serials.size >= MAX_HOSTS_COUNTED) this.#serials.clear();
    this.#serials.set(from.text, serial);
    return serial;
  }

  /** Abandons the pieces before the longest pause among them. */
  #newerPart(pieces: Piece[]): Piece[] {
    const pauses = pausesOf(pieces);
    this.#abandoned++;
    return pieces.slice(pauses.indexOf(Math.max(...pauses)) + 1);
  }

  #abandonOld(nowMs: number): void {
    for (const [key, pieces] of this.#pending) {
      if (this.#pendingBytes <= MAX_PENDING_BYTES && nowMs - pieces.at(-1)!.timeMs < WAIT_MS) return;
      this.#take(key);
      this.#abandoned++;
    }
  }

  #take(key: string): Piece[] {
    const pieces = this.#pending.get(key) ?? [];
    this.#pending.delete(key);
    this.#pendingBytes -= costOf(pieces);
    return pieces;
  }

  #put(key: string, pieces: Piece[]): void {
    const kept = pieces.slice(-MAX_PIECES);
    this.#pending.set(key, kept);
    this.#pendingBytes += costOf(kept);
  }
}

function costOf(pieces: readonly Piece[]): number {
  return pieces.reduce((total, { bytes }) => total + bytes.length + PIECE_OVERHEAD_BYTES, 0);
}

/** Between each piece and the next. Above 1, it is too long for one datagram. */
function pausesOf(pieces: readonly Piece[]): number[] {
  return pieces.slice(1).map(({ serial, timeMs }, index) => {
    const before = pieces[index]!;
    return Math.max((serial - before.serial) / MAX_PIECES_BETWEEN, (timeMs - before.timeMs) / MAX_MS_BETWEEN);
  });
}

/** A wrong checksum alone proves nothing, since tools that hide addresses leave it as it was. */
function belongTogether(pieces: readonly Piece[], whole: IpPayload): boolean {
  const close = pausesOf(pieces).every((pause) => pause <= 1);
  const backToBack = pieces.at(-1)!.serial - pieces[0]!.serial < pieces.length;
  if (close && backToBack) return true;
  const checksum = checksumOf(whole);
  return checksum === 'none' ? close : checksum === 'right';
}

function assemble(pieces: readonly Piece[]): Buffer | undefined {
  const end = pieces.findLast(({ last }) => last);
  if (end === undefined) return undefined;
  const length = end.offset + end.bytes.length;
  const sorted = pieces.filter(({ offset }) => offset < length).sort((a, b) => a.offset - b.offset);
  let reached = 0;
  for (const { offset, bytes } of sorted) if (offset <= reached) reached = Math.max(reached, offset + bytes.length);
  if (reached < length) return undefined;
  const whole = Buffer.alloc(length);
  for (const { offset, bytes } of sorted) bytes.copy(whole, offset);
  return whole;
}
