import type { OutputSpec } from '../../config/output-url.js';
import { AllowList } from '../../net/allow-list.js';
import { resolveHost } from '../../net/resolve.js';
import type { Outlet, Transport } from '../transport.js';
import { ClientTransport } from './client.js';
import { FileTransport } from './file.js';
import { ServerTransport } from './server.js';
import { stdoutTransport } from './stdout.js';
import { type OpenUdpLink, UdpTransport } from './udp.js';

export function createTransport(
  spec: OutputSpec,
  outlet: Outlet,
  allow: string[],
  openUdpLink: OpenUdpLink,
): Transport {
  switch (spec.transport) {
    case 'udp':
      return new UdpTransport(spec, outlet, resolveHost, openUdpLink);
    case 'tcp':
    case 'unix':
      return new ClientTransport(spec, outlet, resolveHost);
    case 'tcp-listen':
      return new ServerTransport(spec, outlet, new AllowList(allow));
    case 'file':
      return new FileTransport(spec.path, outlet);
    case 'stdout':
      return stdoutTransport(outlet);
  }
}
