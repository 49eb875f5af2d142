import { type Clock, monotonicMs } from '../clock.js';
import type { OutputSpec } from '../config/output-url.js';
import type { Log } from '../log/log.js';
import { Throttle } from '../log/throttle.js';
import type { Departure, Sink, StreamEvent } from '../route/sink.js';
import { sum } from '../sum.js';
import { Channel, type ChannelOwner } from './channel.js';
import { encodeJson, encodeMsgpack, envelopeOf } from './encodings.js';
import type { Envelope } from './envelope.js';
import { framedLength, UNFRAMEABLE } from './framing.js';
import type { OutputStats } from './stats.js';
import type { Link, Outlet, Transport } from './transport.js';

export interface OutputContext {
  readonly route: string;
  readonly log: Log;
  readonly stats: OutputStats;
  readonly clock: Clock;
  readonly createTransport: (outlet: Outlet) => Transport;
}

const ENCODERS = { raw: undefined, json: encodeJson, msgpack: encodeMsgpack };

/** Encodes and frames once, and queues for each consumer. */
export class Output implements Sink, Outlet, ChannelOwner {
  spec: OutputSpec;
  readonly log: Log;
  readonly stats: OutputStats;
  readonly transport: Transport;
  readonly #route: string;
  readonly #clock: Clock;
  readonly #encode: ((envelope: Envelope) => Buffer) | undefined;
  readonly #complaints: Map<string, Throttle> = new Map();
  /** Never empty: with no consumer, one channel gathers for the next. */
  #channels: Channel[];
  #heartbeat: NodeJS.Timeout | undefined = undefined;
  #onDrained: (() => void) | undefined = undefined;

  constructor(spec: OutputSpec, context: OutputContext) {
    this.spec = spec;
    this.log = context.log;
    this.stats = context.stats;
    this.#route = context.route;
    this.#clock = context.clock;
    this.#encode = ENCODERS[spec.encoding];
    this.#channels = [new Channel(this)];
    this.transport = context.createTransport(this);
  }

  get consumers(): number {
    return this.#channels.filter(({ link }) => link !== undefined).length;
  }

  async open(): Promise<void> {
    await this.transport.open();
    if (this.spec.heartbeat) this.#heartbeat = setInterval(() => this.#beat(), this.spec.heartbeat);
  }

  resize({ queue, overflow }: OutputSpec): void {
    this.spec = { ...this.spec, queue, overflow };
    for (const channel of this.#channels) channel.resize(queue);
  }

  send(departure: Departure, nowMs: number): void {
    if (this.#encode === undefined) this.#push(departure.datagram.payload, 1, this.#channels);
    else this.#push(this.#encode(envelopeOf(departure, this.#route, this.#clock.unixUs(nowMs))), 1, this.#channels);
  }

  announce(event: StreamEvent, nowMs: number): void {
    if (this.#encode !== undefined) this.#push(this.#encodeEvent(event, nowMs), 0, this.#channels);
  }

  flush(): void {
    for (const channel of this.#channels) channel.flush();
  }

  /** Resolves when all that is queued has been written, or never can be. For one caller at a time. */
  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.#onDrained = resolve;
      this.flush();
      this.progressed();
    });
  }

  /** Waits that long for the queue to empty, and returns how many datagrams were left. */
  async close(drainTimeoutMs: number): Promise<number> {
    clearInterval(this.#heartbeat);
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      timer = setTimeout(resolve, drainTimeoutMs);
      void this.drained().then(resolve);
    });
    clearTimeout(timer);
    const left = sum(this.#channels.map((channel) => channel.discard('drain_timeout')));
    await this.transport.close();
    return left;
  }

  attach(link: Link): void {
    let channel = this.#channels.find((candidate) => candidate.link === undefined);
    if (channel === undefined) {
      channel = new Channel(this);
      this.#channels = [...this.#channels, channel];
    }
    channel.attach(link);
  }

  detach(link: Link): void {
    const channel = this.#channels.find((candidate) => candidate.link === link);
    if (this.#channels.length === 1) {
      channel?.detach('disconnected');
    } else {
      channel?.discard('disconnected');
      this.#channels = this.#channels.filter((other) => other !== channel);
    }
    this.progressed();
  }

  complain(message: string, fields: object = {}): void {
    const throttle = this.#complaints.get(message) ?? new Throttle();
    this.#complaints.set(message, throttle);
    if (throttle.admits(monotonicMs())) this.log.warn({ ...fields, times: throttle.times }, message);
  }

  missedNotice(count: number): Buffer | undefined {
    return this.#encode && this.#encodeEvent({ type: 'missed', count }, this.#clock.nowMs());
  }

  overflowed(): void {
    this.complain('the queue is full, and frames are dropped', OVERFLOW_HINT);
  }

  progressed(): void {
    if (this.#onDrained === undefined) return;
    if (!this.transport.gone && !this.#channels.every((channel) => channel.drained)) return;
    this.#onDrained();
    this.#onDrained = undefined;
  }

  #push(body: Buffer, weight: number, channels: Channel[]): void {
    const length = framedLength(this.spec.framing, body);
    if (length === UNFRAMEABLE) {
      this.stats.dropped.unframeable += weight * channels.length;
      this.complain(`a datagram does not fit framing=${this.spec.framing}`, { hint: 'use framing=u32be' });
      return;
    }
    for (const channel of channels) channel.push(body, length, weight);
  }

  #encodeEvent(event: StreamEvent | { type: 'heartbeat' } | { type: 'missed'; count: number }, nowMs: number): Buffer {
    const head = { type: event.type, route: this.#route, timeUs: this.#clock.unixUs(nowMs) };
    return this.#encode!({ ...head, ...event });
  }

  #beat(): void {
    const idle = this.#channels.filter((channel) => channel.link !== undefined && channel.drained);
    this.#push(this.#encodeEvent({ type: 'heartbeat' }, this.#clock.nowMs()), 0, idle);
    this.flush();
  }
}

const OVERFLOW_HINT = { hint: 'the consumer is slow or away; a larger queue= bridges a longer outage' };
