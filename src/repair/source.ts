import type { Address } from '../config/address.js';
import { Scheduled } from '../containers/deadline-queue.js';
import type { Datagram } from '../net/datagram.js';
import type { Host } from '../net/host.js';
import { JUST_STARTED_DATAGRAMS, RESEQ_RECEIVER, RESEQ_SENDER } from './rist-sender.js';
import { echoResponse, genericNack, type Rtcp, receiverReport, sourceName } from './rtcp.js';
import { RequestScheduler } from './scheduler.js';
import type { RepairStats } from './stats.js';

/** librist stops sending about a second after the last report. */
const REPORT_EVERY_MS = 100;
const PEER_GONE_MS = 5000;
const SOURCE_GONE_MS = 60_000;
/** Keeps a request within any MTU. */
const MAX_NUMBERS_PER_REQUEST = 250;
const MAX_CREDIT_BYTES = 64 * 1024;

export type SendRtcp = (path: number, bytes: Buffer, to: Address) => void;

/** The way back to the sender over one listener. */
interface Peer {
  /** The socket to send from. */
  path: number;
  to: Address | undefined;
  /** It was configured, and is not learnt from RTCP. */
  configured: boolean;
  dataHost: Host | undefined;
  heardMs: number;
  /** Nobody is sent more bytes than came from it, so a forged source address amplifies nothing. */
  creditBytes: number;
}

/** One RTP sender that can be asked for what is missing. */
export class Source extends Scheduled {
  readonly scheduler: RequestScheduler;
  /** Of its latest original, for rebuilding one from RTX. */
  latest: { payloadType: number; host: Host; port: number } | undefined = undefined;
  rtxSsrc: number | undefined = undefined;
  /** By listener. */
  readonly #peers: Map<string, Peer> = new Map();
  readonly #send: SendRtcp;
  readonly #stats: RepairStats;
  readonly #ownSsrc: number;
  readonly #report: Buffer;
  #reportedMs: number = -Infinity;
  #heardMs: number = -Infinity;
  /** Its first datagram, until a report has said whether any came before it. */
  #first: { seq: number; arrivalMs: number } | 'settled' | undefined = undefined;

  constructor(
    readonly key: string,
    readonly ssrc: number,
    ownSsrc: number,
    timeoutMs: number,
    send: SendRtcp,
    stats: RepairStats,
  ) {
    super();
    this.scheduler = new RequestScheduler(timeoutMs);
    this.#send = send;
    this.#stats = stats;
    // GStreamer takes its own SSRC in a report for a collision.
    this.#ownSsrc = ownSsrc >>> 1 === ssrc >>> 1 ? ownSsrc ^ 2 : ownSsrc;
    this.#report = Buffer.concat([receiverReport(this.#ownSsrc), sourceName(this.#ownSsrc, RESEQ_RECEIVER)]);
  }

  get deadlineMs(): number {
    let deadlineMs = Math.min(this.scheduler.deadlineMs, this.#heardMs + SOURCE_GONE_MS);
    for (const peer of this.#peers.values()) {
      if (!peer.configured && peer.to !== undefined)
        deadlineMs = Math.min(deadlineMs, this.#reportedMs + REPORT_EVERY_MS);
    }
    return deadlineMs;
  }

  /** `nack` is where the listener's requests go; without it, they go where the sender's RTCP comes from. */
  dataCame(listener: string, datagram: Datagram, nack: Address | undefined, nowMs: number): void {
    const peer = this.#peer(listener, datagram, nowMs);
    if (nack !== undefined) Object.assign(peer, { path: datagram.path, to: nack, configured: true, heardMs: nowMs });
    else if (peer.to !== undefined && peer.to.host !== datagram.host.text) peer.to = undefined;
    peer.dataHost = datagram.host;
    this.#first ??= { seq: datagram.payload.readUInt16BE(2), arrivalMs: nowMs };
  }

  rtcpCame(listener: string, datagram: Datagram, { name, packetCount, echo }: Rtcp, nowMs: number): void {
    const { host, port, path } = datagram;
    const dataHost = this.#peers.get(listener)?.dataHost;
    if (dataHost !== undefined && dataHost.text !== host.text) return;
    const peer = Object.assign(this.#peer(listener, datagram, nowMs), {
      path,
      to: { host: host.text, port },
      heardMs: nowMs,
    });
    if (echo !== undefined) this.#sendTo(peer, echoResponse(echo));
    if (name !== RESEQ_SENDER || packetCount === undefined) return;
    const first = this.#first;
    if (typeof first === 'object' && first.seq <= JUST_STARTED_DATAGRAMS && packetCount <= 0xffff) {
      this.scheduler.wantBefore(first.seq, first.arrivalMs);
    }
    this.#first = 'settled';
    this.scheduler.reported(
      packetCount <= JUST_STARTED_DATAGRAMS ? 0 : packetCount & 0xffff,
      packetCount & 0xffff,
      nowMs,
    );
  }

  /** Sends what is due. False once the sender has been silent for so long that it can be forgotten. */
  expire(nowMs: number): boolean {
    for (const peer of this.#peers.values())
      if (!peer.configured && nowMs - peer.heardMs > PEER_GONE_MS) peer.to = undefined;
    const peers = [...this.#peers.values()].filter(({ to }) => to !== undefined);
    const numbers = this.scheduler.deadlineMs <= nowMs ? this.scheduler.takeDue(nowMs, peers.length > 0) : [];
    for (let from = 0; from < numbers.length; from += MAX_NUMBERS_PER_REQUEST) {
      const asked = numbers.slice(from, from + MAX_NUMBERS_PER_REQUEST);
      const nack = genericNack(this.#ownSsrc, this.ssrc, asked);
      if (peers.filter((peer) => this.#sendTo(peer, nack)).length > 0) this.#stats.requests += asked.length;
    }
    if (nowMs >= this.#reportedMs + REPORT_EVERY_MS) {
      this.#reportedMs = nowMs;
      for (const peer of peers) if (!peer.configured) this.#sendTo(peer, undefined);
    }
    return nowMs < this.#heardMs + SOURCE_GONE_MS;
  }

  #peer(listener: string, { path, payload }: Datagram, nowMs: number): Peer {
    let peer = this.#peers.get(listener);
    if (peer === undefined) {
      peer = { path, to: undefined, configured: false, dataHost: undefined, heardMs: nowMs, creditBytes: 0 };
      this.#peers.set(listener, peer);
    }
    peer.creditBytes = Math.min(peer.creditBytes + payload.length, MAX_CREDIT_BYTES);
    this.#heardMs = nowMs;
    return peer;
  }

  #sendTo(peer: Peer, feedback: Buffer | undefined): boolean {
    const bytes = feedback === undefined ? this.#report : Buffer.concat([this.#report, feedback]);
    if (bytes.length > peer.creditBytes) return false;
    peer.creditBytes -= bytes.length;
    this.#send(peer.path, bytes, peer.to!);
    return true;
  }
}
