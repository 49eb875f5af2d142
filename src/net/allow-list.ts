import { BlockList, isIP } from 'node:net';
import { UserError } from '../errors.js';
import type { Host } from './host.js';

export class AllowList {
  readonly #subnets: BlockList | undefined;

  /** An empty list lets everyone in. */
  constructor(cidrs: readonly string[]) {
    this.#subnets = cidrs.length === 0 ? undefined : new BlockList();
    for (const cidr of cidrs) {
      const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(cidr) ?? [];
      const family = isIP(address);
      const bits = family === 4 ? 32 : 128;
      if (family === 0 || Number(prefix ?? bits) > bits) {
        throw new UserError(`"${cidr}" is not an address or a network. Write it like 192.0.2.0/24 or 2001:db8::/32`);
      }
      this.#subnets!.addSubnet(address, Number(prefix ?? bits), family === 4 ? 'ipv4' : 'ipv6');
    }
  }

  allows(host: Host): boolean {
    if (this.#subnets === undefined) return true;
    if (host.judgedBy !== this) {
      host.judgedBy = this;
      host.allowed = this.#subnets.check(host.text, host.isIPv4 ? 'ipv4' : 'ipv6');
    }
    return host.allowed;
  }
}
