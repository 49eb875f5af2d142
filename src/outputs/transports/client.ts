import { connect, type LookupFunction, type Socket } from 'node:net';
import { monotonicMs } from '../../clock.js';
import type { OutputSpec } from '../../config/output-url.js';
import { messageOf } from '../../errors.js';
import type { Resolve } from '../../net/resolve.js';
import type { Outlet, Transport } from '../transport.js';
import { Backoff } from './backoff.js';
import { sayGoodbye, serveConsumer } from './consumer-socket.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** A connection that ends sooner counts as a failed attempt. */
const STABLE_MS = 1000;

/** `tcp://` and `unix:`: connects, and connects again. A name is resolved for each attempt. */
export class ClientTransport implements Transport {
  up: boolean = false;
  readonly #spec: OutputSpec;
  readonly #outlet: Outlet;
  readonly #lookup: LookupFunction;
  readonly #backoff: Backoff = new Backoff();
  #socket: Socket | undefined = undefined;
  #everConnected: boolean = false;
  #flapping: boolean = false;
  #closed: boolean = false;

  constructor(spec: OutputSpec, outlet: Outlet, resolve: Resolve) {
    this.#spec = spec;
    this.#outlet = outlet;
    this.#lookup = (host, _options, done): void => {
      resolve(host).then(
        (addresses) => done(null, addresses),
        (error: Error) => done(error, []),
      );
    };
  }

  async open(): Promise<void> {
    this.#connect();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#backoff.cancel();
    if (this.#socket !== undefined) await sayGoodbye(this.#socket);
  }

  #connect(): void {
    const spec = this.#spec;
    const socket =
      'host' in spec
        ? connect({ host: spec.host, port: spec.port, autoSelectFamily: true, lookup: this.#lookup })
        : connect((spec as { path: string }).path);
    const failed = (error: Error): void => this.#retry('cannot connect; queueing and retrying', messageOf(error));
    this.#socket = socket;
    socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer')));
    socket.on('error', failed).once('connect', () => {
      // Retrying a closed local port in the ephemeral range sooner or later connects a socket to itself.
      if ('host' in spec && socket.localPort === spec.port && socket.localAddress === socket.remoteAddress) {
        socket.destroy(new Error('nobody listens'));
      } else {
        this.#serve(socket.setTimeout(0).off('error', failed));
      }
    });
  }

  #serve(socket: Socket): void {
    const sinceMs = monotonicMs();
    if (this.#everConnected) this.#outlet.stats.reconnects++;
    if (!this.#flapping) this.#outlet.log.info('connected');
    this.#everConnected = true;
    this.up = true;
    serveConsumer(socket, this.#spec, this.#outlet, (why) => {
      this.up = false;
      this.#flapping = monotonicMs() - sinceMs < STABLE_MS;
      if (!this.#flapping) this.#backoff.reset();
      this.#retry('lost the consumer; queueing and retrying', why);
    });
  }

  #retry(complaint: string, cause: string): void {
    if (this.#closed) return;
    this.#outlet.complain(complaint, { cause });
    this.#backoff.retry(() => this.#connect());
  }
}
