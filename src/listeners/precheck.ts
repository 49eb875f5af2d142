import { isWildcard } from '../config/address.js';
import type { ListenSpec } from '../config/listen-url.js';
import { readSocketTable, tableAddress } from '../net/socket-table.js';
import { withBindTarget } from './open.js';
import { PORTABLE } from './portable.js';

/** Finds what would make `spec` fail once our own sockets have left its port, without closing any of them. */
export async function checkBindable(spec: ListenSpec, own: readonly ListenSpec[]): Promise<void> {
  const ours = await Promise.all(
    own.map((each) => withBindTarget(each, ({ address, port }) => tableAddress(address, port))),
  );
  await withBindTarget(spec, async (target) => {
    (await PORTABLE.bind({ ...target, port: 0 })).close();
    if (!isWildcard(target.address)) return;
    const wanted = tableAddress(target.address, target.port);
    const dualStack = target.family === 6 && !target.ipv6Only;
    const inTheWay = (local: string): boolean =>
      local.endsWith(wanted.slice(wanted.indexOf(':'))) &&
      (dualStack || local.length === wanted.length) &&
      !ours.includes(local);
    if (readSocketTable().some(({ local }) => inTheWay(local)))
      throw Object.assign(new Error('in use'), { code: 'EADDRINUSE' });
  });
}
