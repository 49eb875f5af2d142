import type { Format } from '../formats/format.js';
import type { Log } from '../log/log.js';
import { Throttle } from '../log/throttle.js';
import type { Datagram } from '../net/datagram.js';
import type { Host } from '../net/host.js';
import type { Seq } from '../order/seq.js';
import type { Stream } from './stream.js';

const LONELY_STREAMS_FOR_A_HINT = 4;
const MAX_HOSTS_WATCHED = 256;
const SAMPLE_BYTES = 16;
const FEC_HEADROOM = 1.25;

/** Tells the operator, now and then, why a route is not doing what they hoped. */
export class Advice {
  readonly #log: Log;
  readonly #malformed: Throttle = new Throttle();
  readonly #denied: Throttle = new Throttle();
  readonly #streamLimit: Throttle = new Throttle();
  readonly #heldLimit: Throttle = new Throttle();
  readonly #lonely: Throttle = new Throttle();
  readonly #stuck: Throttle = new Throttle();
  readonly #fec: Throttle = new Throttle();
  readonly #loop: Throttle = new Throttle();
  readonly #warned: Set<string> = new Set();
  readonly #newestByHost: Map<Host, { stream: Stream; seq: Seq; lonely: number }> = new Map();

  constructor(log: Log) {
    this.#log = log;
  }

  malformed(datagram: Datagram, format: Format, problem: string, nowMs: number): void {
    if (!this.#malformed.admits(nowMs)) return;
    const { payload, source } = datagram;
    const fields = format.fieldsOf?.(payload) ?? [];
    const evidence =
      fields.length > 0
        ? { fields, hint: 'check --seq-field, --stream-field, --count-field and --seq-bits' }
        : { startsWith: payload.toString('hex', 0, SAMPLE_BYTES), hint: 'check --format and --seq-field' };
    this.#log.warn({ source, ...evidence, times: this.#malformed.times }, `malformed datagram: ${problem}`);
  }

  denied({ host }: Datagram, nowMs: number): void {
    if (!this.#denied.admits(nowMs)) return;
    this.#log.warn({ host: host.text, times: this.#denied.times }, 'a sender outside --allow was turned away');
  }

  loop({ source }: Datagram, nowMs: number): void {
    if (!this.#loop.admits(nowMs)) return;
    const hint = 'send to another port, or listen on one address only';
    this.#log.warn({ source, times: this.#loop.times, hint }, 'the route hears its own output, and drops it');
  }

  streamLimit(nowMs: number): void {
    if (!this.#streamLimit.admits(nowMs)) return;
    const hint = 'check --stream-by, raise --max-streams, or lower --idle-timeout';
    this.#log.warn({ times: this.#streamLimit.times, hint }, 'new streams are refused');
  }

  heldLimit(nowMs: number): void {
    if (!this.#heldLimit.admits(nowMs)) return;
    const hint = 'raise --max-held or lower --timeout';
    this.#log.warn({ times: this.#heldLimit.times, hint }, 'gaps are given up early for lack of memory');
  }

  stuckCounter(stream: string, seq: Seq, nowMs: number): void {
    if (!this.#stuck.admits(nowMs)) return;
    const hint = 'check that --seq-field names the counter';
    this.#log.warn({ stream, seq: String(seq), hint }, 'the number never changes, so datagrams leave in arrival order');
  }

  tooShortForFec(neededMs: number, nowMs: number): void {
    if (!this.#fec.admits(nowMs)) return;
    const hint = `use --timeout ${Math.ceil((neededMs * FEC_HEADROOM) / 10) * 10}ms; with --timeout auto, make that --max-timeout`;
    this.#log.warn({ neededMs: Math.round(neededMs), hint }, 'the timeout is too short for the FEC matrix');
  }

  once(warning: string): void {
    if (!this.#warned.has(warning)) this.#log.warn(warning);
    this.#warned.add(warning);
  }

  /** A sender that opens a socket for each datagram makes a new stream, with a new number, each time. */
  newStreamBySource(stream: Stream, host: Host, seq: Seq, nowMs: number): void {
    const previous = this.#newestByHost.get(host);
    const lonely = previous?.stream.received === 1 && previous.seq !== seq ? previous.lonely + 1 : 1;
    if (this.#newestByHost.size >= MAX_HOSTS_WATCHED) this.#newestByHost.clear();
    this.#newestByHost.set(host, { stream, seq, lonely });
    if (lonely < LONELY_STREAMS_FOR_A_HINT || !this.#lonely.admits(nowMs)) return;
    const hint = 'if this is one sender, use --stream-by host';
    this.#log.warn({ host: host.text, hint }, 'each datagram comes from a new port, and so is a stream of its own');
  }
}
