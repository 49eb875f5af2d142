import type { OutputSpec } from '../config/output-url.js';
import type { Chunk } from './chunk.js';
import { FrameQueue } from './frame-queue.js';
import { framedLength } from './framing.js';
import type { OutputDropReason, OutputStats } from './stats.js';
import type { Link, Receipt } from './transport.js';

export interface ChannelOwner {
  readonly spec: OutputSpec;
  readonly stats: OutputStats;
  /** The envelope that tells a consumer how many datagrams it missed; undefined for `raw`. */
  missedNotice(count: number): Buffer | undefined;
  overflowed(): void;
  progressed(): void;
}

/** One consumer's queue and its link. The queue outlives links, so a consumer may come late or come back. */
export class Channel implements Receipt {
  link: Link | undefined = undefined;
  readonly #owner: ChannelOwner;
  readonly #queue: FrameQueue;
  #writing: Chunk | undefined = undefined;
  #flushing: boolean = false;
  #linkFailed: boolean = false;
  /** Datagrams dropped that the consumer has not been told of; undefined if no frame at all was. */
  #missedInFront: number | undefined = undefined;
  #missedAtBack: number | undefined = undefined;

  constructor(owner: ChannelOwner) {
    this.#owner = owner;
    this.#queue = new FrameQueue(owner.spec.queue, owner.spec.framing, owner.stats);
  }

  /** Nothing is left that is worth waiting for: events alone are not, with nobody to hear them. */
  get drained(): boolean {
    if (this.link === undefined) return this.#queue.datagrams === 0;
    return this.#writing === undefined && this.#queue.waitingChunks === 0;
  }

  push(body: Buffer, length: number, weight: number): void {
    const queue = this.#queue;
    if ((!queue.fits(length) || this.#missedAtBack !== undefined) && !this.#makeRoom(length, weight)) return;
    queue.push(body, length, weight);
    if (queue.waitingChunks > 1) this.flush();
  }

  flush(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    while (this.link !== undefined && this.#writing === undefined && !this.#linkFailed) {
      if (this.#missedInFront !== undefined || this.#missedAtBack !== undefined) this.#tellOfMissedInFront();
      this.#writing = this.#queue.take();
      if (this.#writing === undefined) break;
      this.link.write(this.#writing, this);
    }
    this.#flushing = false;
  }

  resize(limitBytes: number): void {
    this.#queue.resize(limitBytes);
  }

  attach(link: Link): void {
    this.link = link;
    this.#linkFailed = false;
    this.flush();
  }

  /** How much of an unfinished write arrived is unknown. Sending it again could repeat datagrams, so it counts as dropped. */
  detach(reason: OutputDropReason): void {
    const chunk = this.#writing;
    this.link = undefined;
    this.#writing = undefined;
    if (chunk === undefined) return;
    this.#owner.stats.dropped[reason] += chunk.datagrams;
    this.#missedInFront = (this.#missedInFront ?? 0) + chunk.datagrams + chunk.takeNotices(chunk.count);
    this.#queue.release(chunk, false);
  }

  /** Drops all that is queued, and returns how many datagrams that was. */
  discard(reason: OutputDropReason): number {
    const { datagrams } = this.#queue;
    this.detach(reason);
    this.#owner.stats.dropped[reason] += this.#queue.datagrams;
    for (let chunk = this.#queue.take(); chunk !== undefined; chunk = this.#queue.take()) this.#queue.release(chunk);
    return datagrams;
  }

  written(chunk: Chunk): void {
    if (chunk !== this.#writing) return;
    this.#writing = undefined;
    this.#owner.stats.sent += chunk.datagrams;
    this.#queue.release(chunk);
    this.flush();
    this.#owner.progressed();
  }

  returned(chunk: Chunk): void {
    if (chunk !== this.#writing) return;
    this.#writing = undefined;
    this.#linkFailed = true;
    this.#queue.putBack(chunk);
  }

  refused(chunk: Chunk, frame: number, reason: OutputDropReason): void {
    if (chunk === this.#writing) this.#owner.stats.dropped[reason] += this.#queue.strike(chunk, frame);
  }

  /** Says whether the new frame goes in. */
  #makeRoom(length: number, weight: number): boolean {
    const queue = this.#queue;
    const { spec } = this.#owner;
    this.flush();
    if (spec.overflow === 'drop-oldest' && length <= spec.queue) {
      while (!queue.fits(length) && queue.waitingChunks > 0) {
        this.#missedInFront = (this.#missedInFront ?? 0) + queue.dropOldest();
        this.#owner.overflowed();
      }
    }
    if (queue.fits(length) && this.#tellOfMissedAtBack(length)) return true;
    this.#missedAtBack = (this.#missedAtBack ?? 0) + weight;
    this.#owner.stats.dropped.overflow += weight;
    this.#owner.overflowed();
    return false;
  }

  #tellOfMissedAtBack(nextLength: number): boolean {
    const notice = this.#missedAtBack === undefined ? undefined : this.#owner.missedNotice(this.#missedAtBack);
    if (notice !== undefined) {
      const length = framedLength(this.#owner.spec.framing, notice);
      if (!this.#queue.fits(length + nextLength)) return false;
      this.#queue.pushNotice(notice, length, this.#missedAtBack!, 'back');
    }
    this.#missedAtBack = undefined;
    return true;
  }

  #tellOfMissedInFront(): void {
    if (this.#queue.waitingChunks === 0 && this.#missedAtBack !== undefined) {
      this.#missedInFront = (this.#missedInFront ?? 0) + this.#missedAtBack;
      this.#missedAtBack = undefined;
    }
    const count = this.#missedInFront;
    const notice = count === undefined ? undefined : this.#owner.missedNotice(count);
    this.#missedInFront = undefined;
    if (notice === undefined) return;
    this.#queue.pushNotice(notice, framedLength(this.#owner.spec.framing, notice), count!, 'front');
  }
}
