import { isIP } from 'node:net';
import { UserError } from '../errors.js';
import { hostAndPort } from '../net/host.js';
import { type Address, isGroup, type Options, parseAddress, parseUrl, showUrl, urlSchema } from './address.js';
import { anyText, type ValueType } from './values.js';

const OPTIONS = { interface: anyText, source: anyText };
const EXAMPLE = 'udp://0.0.0.0:5000';

export interface ListenSpec extends Address, Options<typeof OPTIONS> {
  /** For `[::]`, when another listener has the port's IPv4 side. */
  readonly ipv6Only?: boolean;
}

export const listenUrl: ValueType<ListenSpec> = {
  schema: urlSchema('^udp://', OPTIONS),
  show: (spec: ListenSpec): string => showUrl(`udp://${hostAndPort(spec.host, spec.port)}`, spec, OPTIONS),
  parse(text: string): ListenSpec {
    const [base, options] = parseUrl(text, OPTIONS);
    if (!/^udp:\/\//i.test(base)) throw new UserError(`"${text}" is not a udp:// URL. Write it like ${EXAMPLE}`);
    const { host, port } = parseAddress(base.slice('udp://'.length), EXAMPLE);
    if (!isGroup(host) && Object.keys(options).length > 0) {
      throw new UserError(`interface and source are for multicast groups, and ${host} is none. Leave them out`);
    }
    if (options.source !== undefined && isIP(options.source) !== isIP(host)) {
      throw new UserError(`source "${options.source}" must be an IPv${isIP(host)} address, like the group`);
    }
    return { host, port, ...options };
  },
};
