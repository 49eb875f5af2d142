import { UserError } from '../errors.js';
import type { Capture } from './capture.js';

const MAX_PORTS_LISTED = 20;

/** The capture's only UDP destination port; if it has several, the error lists them. */
export async function onlyPort(capture: Capture, path: string): Promise<number> {
  if (capture.file.sizeBytes === undefined)
    throw new UserError('a pipe can be read only once. Name the port with --port');
  const counts = new Map<number, number>();
  for await (const batch of capture.batches()) {
    for (const { toPort } of batch) counts.set(toPort, (counts.get(toPort) ?? 0) + 1);
  }
  if (counts.size === 1) return [...counts.keys()][0]!;
  if (counts.size === 0) throw new UserError([`${path} holds no UDP datagram`, ...capture.warnings].join('; '));
  const busiest = [...counts].sort(([, a], [, b]) => b - a).slice(0, MAX_PORTS_LISTED);
  const rows = busiest.map(
    ([port, count]) => `  port ${String(port).padEnd(5)} ${String(count).padStart(9)} datagrams`,
  );
  if (counts.size > rows.length) rows.push(`  and ${counts.size - rows.length} more`);
  throw new UserError([`${path} has datagrams to ${counts.size} ports. Choose with --port:`, ...rows].join('\n'));
}
