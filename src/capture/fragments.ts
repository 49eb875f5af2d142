import { type IpPayload, skipExtensions } from './ip.js';

/** As long as Linux waits, and a bound on memory beside it. */
const WAIT_MS = 30_000;
const MAX_PENDING_BYTES = 16 * 2 ** 20;
const PIECE_OVERHEAD_BYTES = 256;
const MAX_DATAGRAM_BYTES = 65_535;

interface Pending {
  readonly sinceMs: number;
  readonly pieces: Map<number, Buffer>;
  bytes: number;
  /** Known once the last piece has come. */
  length: number;
}

/** Puts IP fragments together again. */
export class Fragments {
  readonly #pending: Map<string, Pending> = new Map();
  #pendingBytes: number = 0;
  #abandoned: number = 0;

  /** Datagrams that lack a piece. */
  get incomplete(): number {
    return this.#abandoned + this.#pending.size;
  }

  /** Returns the whole payload with its last missing piece. */
  add(piece: IpPayload, nowMs: number): IpPayload | undefined {
    this.#abandonOld(nowMs);
    const { id, offset, last } = piece.fragment!;
    const key = `${piece.from.text} ${piece.to.text} ${piece.protocol} ${id}`;
    const pending = this.#pending.get(key) ?? { sinceMs: nowMs, pieces: new Map(), bytes: 0, length: Infinity };
    this.#pending.set(key, pending);
    if (pending.pieces.has(offset) || offset + piece.bytes.length > MAX_DATAGRAM_BYTES) return undefined;
    // A copy, since a view would pin the whole buffer that it was read in.
    pending.pieces.set(offset, Buffer.from(piece.bytes));
    pending.bytes += piece.bytes.length;
    this.#pendingBytes += piece.bytes.length + PIECE_OVERHEAD_BYTES;
    if (last) pending.length = offset + piece.bytes.length;
    const bytes = pending.bytes >= pending.length ? assemble(pending) : undefined;
    if (bytes === undefined) return undefined;
    this.#forget(key, pending);
    return skipExtensions({ ...piece, bytes, fragment: undefined });
  }

  #abandonOld(nowMs: number): void {
    for (const [key, pending] of this.#pending) {
      const crowded = this.#pendingBytes + this.#pending.size * PIECE_OVERHEAD_BYTES > MAX_PENDING_BYTES;
      if (!crowded && nowMs - pending.sinceMs < WAIT_MS) return;
      this.#forget(key, pending);
      this.#abandoned++;
    }
  }

  #forget(key: string, pending: Pending): void {
    this.#pending.delete(key);
    this.#pendingBytes -= pending.bytes + pending.pieces.size * PIECE_OVERHEAD_BYTES;
  }
}

function assemble({ pieces, length }: Pending): Buffer | undefined {
  const whole = Buffer.alloc(length);
  let reached = 0;
  for (const [offset, bytes] of [...pieces].sort(([a], [b]) => a - b)) {
    if (offset > reached || reached >= length) break;
    bytes.copy(whole, offset);
    reached = Math.max(reached, offset + bytes.length);
  }
  return reached >= length ? whole : undefined;
}
