import * as fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf, EXIT_FAILED, messageOf, UserError } from '../../errors.js';
import type { Chunk } from '../chunk.js';
import type { Link, Outlet, Receipt, Transport } from '../transport.js';

const open = promisify(fs.open);
const write = promisify(fs.write);
const fstat = promisify(fs.fstat);
const ftruncate = promisify(fs.ftruncate);

// Without O_NONBLOCK, a named pipe with no reader would hold a thread for ever.
const { O_WRONLY, O_APPEND, O_CREAT, O_NONBLOCK = 0 } = fs.constants;
const APPEND = O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK;
const NO_READER = 'ENXIO';
const PIPE_FULL_RETRY_MS = 2;
const FAILURE_RETRY_MS = 250;

/**
 * `file:`, and standard output when that is a file. A failed write is tried again from where it stopped,
 * so a full disk tears no frame and loses nothing until the queue overflows.
 */
export class FileTransport implements Transport, Link {
  up: boolean = false;
  readonly #outlet: Outlet;
  /** Undefined for standard output. */
  readonly #path: string | undefined;
  #fd: number | undefined;
  /** How much of the chunk in hand is in the file. */
  #doneBytes: number = 0;
  #work: Promise<void> = Promise.resolve();
  #reopenWanted: boolean = false;
  #closed: boolean = false;

  constructor(target: string | number, outlet: Outlet) {
    this.#path = typeof target === 'string' ? target : undefined;
    this.#fd = typeof target === 'number' ? target : undefined;
    this.#outlet = outlet;
  }

  async open(): Promise<void> {
    try {
      this.#fd ??= await open(this.#path!, APPEND);
      this.up = true;
    } catch (error) {
      if (codeOf(error) !== NO_READER) {
        const mend = 'Check that its folder exists and may be written to';
        throw new UserError(`cannot open file:${this.#path}: ${messageOf(error)}. ${mend}`, EXIT_FAILED);
      }
    }
    this.#outlet.attach(this);
  }

  write(chunk: Chunk, receipt: Receipt): void {
    this.#then(async () => {
      if (await this.#writeAll(chunk.content)) receipt.written(chunk);
    });
  }

  reopen(): void {
    this.#reopenWanted = this.#path !== undefined;
    this.#then(async () => {
      await this.#attempt(() => this.#currentFd());
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#then(() => this.#release());
    await this.#work;
  }

  #then(step: () => Promise<void>): void {
    this.#work = this.#work.then(step);
  }

  async #writeAll(content: Buffer): Promise<boolean> {
    const step = async (): Promise<void> => {
      const fd = await this.#currentFd();
      const { bytesWritten } = await write(fd, content, this.#doneBytes, content.length - this.#doneBytes);
      this.#doneBytes += bytesWritten;
    };
    while (this.#doneBytes < content.length) {
      if (this.#closed) return false;
      const retryMs = await this.#attempt(step);
      if (retryMs > 0) await delay(retryMs);
    }
    this.#doneBytes = 0;
    return true;
  }

  /** Returns how long to wait before trying again; 0 if it worked. */
  async #attempt(step: () => Promise<unknown>): Promise<number> {
    try {
      await step();
      this.up = true;
      return 0;
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return PIPE_FULL_RETRY_MS;
      if (codeOf(error) === 'EPIPE') this.#reopenWanted = this.#path !== undefined;
      this.up = false;
      this.#outlet.complain('cannot write; queueing and retrying', { cause: messageOf(error) });
      return FAILURE_RETRY_MS;
    }
  }

  async #currentFd(): Promise<number> {
    if (this.#reopenWanted) {
      this.#reopenWanted = false;
      await this.#release();
    }
    this.#fd ??= await open(this.#path!, APPEND);
    return this.#fd;
  }

  /** Takes an unfinished chunk back out, so that the file ends on a whole frame and the next one can have all of it. */
  async #release(): Promise<void> {
    const fd = this.#fd;
    if (fd === undefined) return;
    if (this.#doneBytes > 0) {
      // A pipe cannot be cut: its reader has that part already.
      const cut = ({ size }: fs.Stats): unknown => size >= this.#doneBytes && ftruncate(fd, size - this.#doneBytes);
      await fstat(fd)
        .then(cut)
        .catch(() => {});
      this.#doneBytes = 0;
    }
    if (this.#path === undefined) return;
    this.#fd = undefined;
    fs.close(fd, () => {});
  }
}
