import type { Command } from 'commander';
import { type Address, parseAddress } from '../config/address.js';
import { type Flags, parseFlags } from '../config/layers.js';
import type { Table } from '../config/settings.js';
import { choice, duration, integer, size, type ValueType, within } from '../config/values.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { hostAndPort } from '../net/host.js';
import { PAYLOADS } from '../traffic/payloads.js';
import { MAX_SOURCE_PORTS, produce } from '../traffic/producer.js';
import { type Sending, schedule, Tally } from '../traffic/schedule.js';
import { warn } from './exit.js';
import { addExamples, addOptions } from './options.js';

const target: ValueType<Address> = {
  parse: (text: string): Address => parseAddress(text.replace(/^udp:\/\//i, ''), 'udp://127.0.0.1:5000'),
  show: ({ host, port }: Address): string => `udp://${hostAndPort(host, port)}`,
  schema: {},
};

const share: ValueType<number> = {
  parse(text: string): number {
    const value = /^\d*\.?\d+%?$/.test(text) ? Number.parseFloat(text) / (text.endsWith('%') ? 100 : 1) : NaN;
    if (value <= 1) return value;
    throw new UserError(`"${text}" is not a share. Write it like 2% or 0.02`);
  },
  show: String,
  schema: {},
};

const bytes: ValueType<number> = within(
  { ...size, parse: (text: string): number => Math.round(size.parse(/^\d+$/.test(text) ? `${text}B` : text)) },
  0,
  65_507,
);

// biome-ignore format: one option a row
const OPTIONS = {
  to: { argument: 'url', type: target, repeatable: true, default: 'udp://127.0.0.1:5000', help: 'where to send; each target gets every datagram, with its own jitter and loss' },
  format: { argument: 'name', type: choice(Object.keys(PAYLOADS) as (keyof typeof PAYLOADS)[]), default: 'json', help: Object.keys(PAYLOADS).join(', ') },
  rate: { argument: 'n', type: integer(1), default: '100', help: 'datagrams a second' },
  count: { argument: 'n', type: integer(0), default: '100', help: 'datagrams in all; 0 is no end' },
  streams: { argument: 'n', type: integer(1, 2 ** 32), default: '1', help: `how many streams share the rate; the first ${MAX_SOURCE_PORTS} have a source port each` },
  start: { argument: 'n', type: integer(0), default: '0', help: "each stream's first sequence number" },
  size: { argument: 'bytes', type: bytes, default: '0', help: 'pad each payload to this' },
  jitter: { argument: 'duration', type: duration, default: '0', help: 'delay each datagram by up to this' },
  loss: { argument: 'share', type: share, default: '0', help: 'leave this share out, such as 2%' },
  duplicate: { argument: 'share', type: share, default: '0', help: 'send this share twice' },
  seed: { argument: 'n', type: integer(0, 2 ** 32 - 1), default: '1', help: 'the same seed gives the same disorder' },
} as const satisfies Table;

export function addSendCommand(program: Command): void {
  const command = program.command('send').description('send numbered test datagrams, with jitter, loss and duplicates');
  addExamples(
    addOptions(command.action(send), OPTIONS),
    'reseq send --jitter 50ms --loss 2% --duplicate 1%',
    'reseq send --to udp://127.0.0.1:5004 --format rtp --rate 10000 --count 100000 --streams 10',
  );
}

async function send(flags: Flags): Promise<void> {
  const options = parseFlags(OPTIONS, flags);
  const { to, start } = options;
  const tally = new Tally();
  const traffic = { ...options, count: options.count || Infinity, jitterMs: options.jitter, paths: to.length };
  const closed = new Set<string>();
  const payloadOf = ({ stream, seq }: Sending): Buffer => PAYLOADS[options.format](stream, start + seq, options.size);
  await produce(schedule(traffic, tally), to, payloadOf, (path) => {
    const url = target.show(to[path]!);
    if (!closed.has(url)) warn(`nobody listens at ${url}. Start reseq there, or correct --to`);
    closed.add(url);
    process.exitCode = EXIT_FAILED;
  });
  const where = to.map(target.show).join(' and ');
  const refused = closed.size === 0 ? '' : `; ${[...closed].join(' and ')} answered "port unreachable"`;
  process.stderr.write(
    `sent ${tally.sent} datagrams to ${where}: ${tally.lost} lost on purpose, ${tally.duplicated} sent twice${refused}\n`,
  );
}
