import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { monotonicMs } from '../../clock.js';
import type { Address } from '../../config/address.js';
import type { OutputSpec } from '../../config/output-url.js';
import { cannotListen, messageOf } from '../../errors.js';
import { Throttle } from '../../log/throttle.js';
import { hostAndPort, parseHost } from '../../net/host.js';
import { resolveHost } from '../../net/resolve.js';
import { sum } from '../../sum.js';
import type { Outlet, Transport } from '../transport.js';
import { sayGoodbye, serveConsumer } from './consumer-socket.js';

const DEFAULT_MAX_CONSUMERS = 16;

/** `tcp-listen://`: consumers connect. */
export class ServerTransport implements Transport {
  boundUrl: string;
  readonly #spec: OutputSpec & Address;
  readonly #outlet: Outlet;
  readonly #server: Server = createServer((socket) => this.#admit(socket));
  readonly #consumers: Set<Socket> = new Set();
  readonly #arrivals: Throttle = new Throttle();
  #closed: boolean = false;

  constructor(spec: OutputSpec & Address, outlet: Outlet) {
    this.boundUrl = spec.url;
    this.#spec = spec;
    this.#outlet = outlet;
  }

  get up(): boolean {
    return this.#consumers.size > 0;
  }

  async open(): Promise<void> {
    try {
      const [first] = await resolveHost(this.#spec.host);
      await once(this.#server.listen(this.#spec.port, first!.address), 'listening');
    } catch (error) {
      throw cannotListen(this.#spec.url, error);
    }
    this.#server.on('error', (error) => this.#outlet.complain('cannot accept a consumer', { cause: messageOf(error) }));
    const { address, port } = this.#server.address() as AddressInfo;
    this.boundUrl = `tcp-listen://${hostAndPort(address, port)}`;
  }

  async close(deadlineMs: number): Promise<number> {
    this.#closed = true;
    this.#server.close();
    return sum(await Promise.all([...this.#consumers].map((socket) => sayGoodbye(socket, this.#outlet, deadlineMs))));
  }

  reconfigure(): void {
    for (const socket of this.#consumers) {
      const { remoteAddress } = socket;
      if (remoteAddress === undefined || this.#outlet.allow.allows(parseHost(remoteAddress))) continue;
      socket.destroy(new Error('it is outside --allow'));
    }
  }

  #admit(socket: Socket): void {
    const { remoteAddress, remotePort = 0 } = socket;
    if (remoteAddress === undefined) {
      socket.destroy();
      return;
    }
    const host = parseHost(remoteAddress);
    const consumer = host.withPort(remotePort);
    const full = this.#consumers.size >= (this.#outlet.spec.maxConsumers ?? DEFAULT_MAX_CONSUMERS);
    if (full || !this.#outlet.allow.allows(host)) {
      this.#outlet.stats.refusals++;
      this.#outlet.complain(`a consumer ${full ? 'beyond maxConsumers' : 'outside --allow'} was turned away`, {
        consumer,
      });
      socket.destroy();
      return;
    }
    if (this.#arrivals.admits(monotonicMs())) this.#outlet.log.info({ consumer }, 'a consumer connected');
    this.#consumers.add(socket);
    serveConsumer(socket, this.#outlet, (cause) => {
      this.#consumers.delete(socket);
      if (!this.#closed) this.#outlet.complain('lost a consumer', { consumer, cause });
    });
  }
}
