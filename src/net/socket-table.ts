import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { endianness } from 'node:os';
import { parseHost } from './host.js';

export interface SocketRow {
  /** The local address and port, in the table's own hex. */
  readonly local: string;
  readonly inode: number;
  readonly drops: number;
}

const UDP_TABLES = ['/proc/net/udp', '/proc/net/udp6'];

/** Linux's UDP sockets, each with how many datagrams it had no room for. Empty on other systems. */
export function readSocketTable(): SocketRow[] {
  return UDP_TABLES.flatMap((path) => {
    try {
      return rowsOf(readFileSync(path, 'latin1'));
    } catch {
      return [];
    }
  });
}

/** The same without blocking: the kernel walks all its sockets for this, which can take milliseconds. */
export async function fetchSocketTable(): Promise<SocketRow[]> {
  const tables = await Promise.all(UDP_TABLES.map((path) => readFile(path, 'latin1').catch(() => '')));
  return tables.flatMap(rowsOf);
}

function rowsOf(table: string): SocketRow[] {
  const rows = table.trim().split('\n').slice(1);
  return rows
    .map((row) => row.trim().split(/\s+/))
    .map((cells) => ({ local: cells[1]!, inode: Number(cells[9]), drops: Number(cells[12]) }));
}

export function tableAddress(address: string, port: number): string {
  const bytes = parseHost(address)
    .toBytes()
    .subarray(address.includes(':') ? 0 : 12);
  const hex = (endianness() === 'LE' ? bytes.swap32() : bytes).toString('hex');
  return `${hex}:${port.toString(16).padStart(4, '0')}`.toUpperCase();
}

/** `node:dgram` does not tell its descriptor, so a socket is known by being new at its address. */
export function findNewInode(before: SocketRow[], address: string, port: number): number | undefined {
  const local = tableAddress(address, port);
  const known = new Set(before.map(({ inode }) => inode));
  return readSocketTable().find((row) => row.local === local && !known.has(row.inode))?.inode;
}

/** What a TCP socket has taken and its peer has not acknowledged. Undefined but on Linux. */
export async function unacknowledgedBytes(socket: Socket): Promise<number | undefined> {
  const { localAddress, localPort, remoteAddress, remotePort, remoteFamily } = socket;
  if (localAddress === undefined || remoteAddress === undefined) return undefined;
  const table = await readFile(remoteFamily === 'IPv6' ? '/proc/net/tcp6' : '/proc/net/tcp', 'latin1').catch(() => '');
  const ends = `${tableAddress(localAddress, localPort!)} ${tableAddress(remoteAddress, remotePort!)}`;
  const sendQueue = new RegExp(`${ends} \\w+ (\\w+):`).exec(table)?.[1];
  return sendQueue === undefined ? undefined : Number.parseInt(sendQueue, 16);
}
