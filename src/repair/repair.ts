import { randomInt } from 'node:crypto';
import type { ListenSpec } from '../config/listen-url.js';
import { DeadlineQueue } from '../containers/deadline-queue.js';
import type { StreamPart } from '../formats/format.js';
import { RTP_HEADER_BYTES, rtpPayloadEnd, rtpPayloadStart } from '../formats/rtp-header.js';
import { Datagram } from '../net/datagram.js';
import { FecDecoder } from './fec.js';
import { parseRtcp } from './rtcp.js';
import { type SendRtcp, Source } from './source.js';
import type { RepairStats } from './stats.js';

/** Senders beyond this are ordered all the same, but not asked for anything. */
const MAX_SOURCES = 1000;

/** What repair needs of its route. */
export interface RepairHost {
  readonly stats: RepairStats;
  readonly streamBy: readonly StreamPart[];
  /** The timeout of a stream that is yet to start. */
  readonly firstTimeoutMs: number;
  readonly sendRtcp: SendRtcp;
  /** Orders a datagram that FEC has rebuilt. */
  rebuilt(datagram: Datagram, nowMs: number): void;
  tooShortForFec(neededMs: number, nowMs: number): void;
}

/** What repair needs of a stream. */
export interface RepairedStream {
  readonly timeoutMs: number;
  /** Says whether the stream will wait this long, as it does with `timeout auto`. */
  allowFor(delayMs: number, nowMs: number): boolean;
}

interface FecFeed {
  readonly decoder: FecDecoder;
  /** Has the sender and the path of the data, and takes what is rebuilt. */
  readonly datagram: Datagram;
}

/** Gets lost RTP datagrams back for one route, by asking for them or from FEC. Like the route it has no clock. */
export class Repair {
  readonly #host: RepairHost;
  readonly #ownSsrc: number = randomInt(2 ** 32);
  readonly #sources: Map<string, Source> = new Map();
  readonly #deadlines: DeadlineQueue<Source> = new DeadlineQueue();
  /** By listener. FEC does not name its stream. */
  readonly #feeds: Map<string, FecFeed> = new Map();

  constructor(host: RepairHost) {
    this.#host = host;
  }

  get deadlineMs(): number {
    let deadlineMs = this.#deadlines.peek()?.scheduledMs ?? Infinity;
    for (const { decoder } of this.#feeds.values()) deadlineMs = Math.min(deadlineMs, decoder.deadlineMs);
    return deadlineMs;
  }

  /** The first look at what comes to a socket with repair. False if it is not data, and so is no matter for the route. */
  admit(datagram: Datagram, socket: ListenSpec, nowMs: number): boolean {
    if (socket.role === undefined) return this.#restore(datagram, socket, nowMs);
    this.#control(datagram, socket, nowMs);
    return false;
  }

  /** Takes what comes on an RTCP or FEC port. */
  #control(datagram: Datagram, socket: ListenSpec, nowMs: number): void {
    const sound =
      socket.role === 'fec' ? this.#addParity(datagram, socket, nowMs) : this.#addRtcp(datagram, socket, nowMs);
    this.#host.stats.packets[sound ? socket.role! : 'malformed']++;
  }

  /** Turns a resend back into its original, in place, and marks it. False if there is no original in it. */
  #restore(datagram: Datagram, socket: ListenSpec, nowMs: number): boolean {
    const { payload } = datagram;
    if (!isRtp(payload)) return true;
    if (socket.rtx === (payload[1]! & 0x7f)) return this.#restoreRtx(datagram);
    if (socket.rist) {
      if (payload[11]! & 1) datagram.repairedBy = 'resend';
      payload[11]! &= ~1;
    } else if (socket.nack !== undefined && socket.rtx === undefined) {
      const source = this.#sources.get(this.#keyOf(payload.readUInt32BE(8), datagram, socket));
      if (source?.scheduler.isAnswer(payload.readUInt16BE(2), nowMs)) datagram.repairedBy = 'resend';
    }
    return true;
  }

  /** Call for each datagram that a stream is about to get. */
  note(datagram: Datagram, socket: ListenSpec, stream: RepairedStream, nowMs: number): void {
    if (socket.rist || socket.nack !== undefined) this.#noteForRequests(datagram, socket, stream, nowMs);
    if (socket.fec !== 'on' || datagram.repairedBy === 'fec') return;
    const feed = this.#feedOf(socket);
    feed.decoder.addData(datagram.payload, nowMs);
    Object.assign(feed.datagram, { host: datagram.host, port: datagram.port, path: datagram.path });
    const { neededMs } = feed.decoder;
    if (!stream.allowFor(neededMs, nowMs)) this.#host.tooShortForFec(neededMs, nowMs);
  }

  /** Call once the stream has had the datagram, which may have completed a row or a column. */
  afterData(socket: ListenSpec, nowMs: number): void {
    if (socket.fec === 'on') this.#rebuild(this.#feedOf(socket), nowMs);
  }

  expire(nowMs: number): void {
    for (const feed of this.#feeds.values()) this.#rebuild(feed, nowMs);
    for (
      let source = this.#deadlines.peek();
      source !== undefined && source.scheduledMs <= nowMs;
      source = this.#deadlines.peek()
    ) {
      const alive = source.expire(nowMs);
      this.#deadlines.schedule(source, alive ? source.deadlineMs : Infinity);
      if (!alive) this.#sources.delete(source.key);
    }
  }

  #noteForRequests(datagram: Datagram, socket: ListenSpec, stream: RepairedStream, nowMs: number): void {
    const { payload, host, port, repairedBy = 'original' } = datagram;
    const source = this.#sourceOf(payload.readUInt32BE(8), datagram, socket);
    if (source === undefined) return;
    const { scheduler } = source;
    stream.allowFor(scheduler.neededMs, nowMs);
    scheduler.timeoutMs = stream.timeoutMs;
    scheduler.arrived(payload.readUInt16BE(2), repairedBy, nowMs);
    source.dataCame(socket.listener!, datagram, socket.nack, nowMs);
    if (socket.rtx !== undefined && repairedBy === 'original')
      source.latest = { payloadType: payload[1]! & 0x7f, host, port };
    if (repairedBy === 'resend') this.#host.stats.roundTripMs = scheduler.roundTripMs ?? 0;
    this.#schedule(source, nowMs);
  }

  #addRtcp(datagram: Datagram, socket: ListenSpec, nowMs: number): boolean {
    const rtcp = parseRtcp(datagram.payload);
    // The stream of resends reports for itself too, and its counts are not the original's.
    const source = rtcp?.ssrc === undefined || rtcp.ssrc & 1 ? undefined : this.#sourceOf(rtcp.ssrc, datagram, socket);
    if (source !== undefined) {
      source.rtcpCame(socket.listener!, datagram, rtcp!, nowMs);
      this.#schedule(source, nowMs);
    }
    return rtcp !== undefined;
  }

  #addParity({ payload }: Datagram, socket: ListenSpec, nowMs: number): boolean {
    const feed = this.#feedOf(socket);
    const sound = feed.decoder.addParity(payload, nowMs);
    this.#rebuild(feed, nowMs);
    return sound;
  }

  #rebuild({ decoder, datagram }: FecFeed, nowMs: number): void {
    const result = decoder.rebuild(nowMs);
    if (result === undefined) return;
    this.#host.stats.packets.malformed += result.malformed;
    for (const packet of result.rebuilt) this.#host.rebuilt(datagram.fill(packet, datagram.host, datagram.port), nowMs);
  }

  /** RFC 4588: another SSRC, type and number, and the original's number before its payload. */
  #restoreRtx(datagram: Datagram): boolean {
    const { payload, host } = datagram;
    const start = rtpPayloadStart(payload);
    const end = rtpPayloadEnd(payload, start);
    const source =
      end - start < 2 ? undefined : this.#originalOf(payload.readUInt32BE(8), payload.readUInt16BE(start), host.text);
    if (source === undefined) {
      this.#host.stats.packets.unused++;
      return false;
    }
    source.rtxSsrc = payload.readUInt32BE(8);
    payload[0]! &= ~0x20;
    payload[1] = (payload[1]! & 0x80) | source.latest!.payloadType;
    payload.copyWithin(2, start, start + 2).copyWithin(start, start + 2, end);
    payload.writeUInt32BE(source.ssrc, 8);
    datagram.resize(end - 2);
    datagram.port = source.latest!.port;
    datagram.repairedBy = 'resend';
    return true;
  }

  /** Only a request that no other stream has open ties an RTX stream to its original. */
  #originalOf(rtxSsrc: number, seq: number, host: string): Source | undefined {
    const ofHost = [...this.#sources.values()].filter(({ latest }) => latest?.host.text === host);
    const asking = ofHost.filter(({ scheduler }) => scheduler.hasAskedFor(seq));
    return ofHost.find((source) => source.rtxSsrc === rtxSsrc) ?? (asking.length === 1 ? asking[0] : undefined);
  }

  /** Like the stream's own key, but for the port, which differs between RTP and RTCP. */
  #keyOf(ssrc: number, { host }: Datagram, { listener }: ListenSpec): string {
    const by = this.#host.streamBy;
    return `${ssrc} ${by.includes('host') || by.includes('source') ? host.text : ''} ${by.includes('listener') ? listener : ''}`;
  }

  #sourceOf(ssrc: number, datagram: Datagram, socket: ListenSpec): Source | undefined {
    const key = this.#keyOf(ssrc, datagram, socket);
    if (!this.#sources.has(key) && this.#sources.size < MAX_SOURCES) {
      const { firstTimeoutMs, sendRtcp, stats } = this.#host;
      this.#sources.set(key, new Source(key, ssrc, this.#ownSsrc, firstTimeoutMs, sendRtcp, stats));
    }
    return this.#sources.get(key);
  }

  #feedOf({ listener }: ListenSpec): FecFeed {
    if (!this.#feeds.has(listener!))
      this.#feeds.set(listener!, { decoder: new FecDecoder(), datagram: new Datagram() });
    return this.#feeds.get(listener!)!;
  }

  #schedule(source: Source, nowMs: number): void {
    const deadlineMs = Math.max(nowMs, source.deadlineMs);
    if (deadlineMs < source.scheduledMs) this.#deadlines.schedule(source, deadlineMs);
  }
}

function isRtp(payload: Buffer): boolean {
  return payload.length >= RTP_HEADER_BYTES && payload[0]! >> 6 === 2 && (payload[1]! < 192 || payload[1]! > 223);
}
