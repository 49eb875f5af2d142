import type { Datagram } from '../net/datagram.js';
import type { Host } from '../net/host.js';

/** Who sent the last datagrams that a stream forwarded. It shows when several senders share the stream. */
export class SenderTrail {
  #host: Host | undefined = undefined;
  #port: number = 0;
  #formerHost: Host | undefined = undefined;
  #formerPort: number = 0;
  /** The last two came from one sender. Without that, each may simply have a socket of its own. */
  #steady: boolean = false;

  /** Says whether the stream has turned back to the sender before its last one. */
  follow({ host, port }: Datagram): boolean {
    this.#steady = port === this.#port && host === this.#host;
    if (this.#steady) return false;
    const returns = port === this.#formerPort && host === this.#formerHost;
    this.#formerHost = this.#host;
    this.#formerPort = this.#port;
    this.#host = host;
    this.#port = port;
    return returns;
  }

  isRival({ host, port }: Datagram): boolean {
    return this.#steady && (port !== this.#port || host.text !== this.#host!.text);
  }

  /** The last or the former sender, whichever did not send this datagram. */
  otherThan({ source }: Datagram): string {
    const last = this.#host!.withPort(this.#port);
    return last === source ? this.#formerHost!.withPort(this.#formerPort) : last;
  }
}
