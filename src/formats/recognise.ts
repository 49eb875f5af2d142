import { isMpegTs, isText } from './content.js';
import { documentOf } from './fields.js';
import { Header } from './format.js';
import { createFormat, PROTOCOL_NAMES } from './registry.js';

const TITLES: Record<string, string> = {
  json: 'JSON',
  msgpack: 'MessagePack',
  artnet: 'Art-Net',
  sacn: 'sACN',
  sflow: 'sFlow',
  netflow: 'NetFlow',
  rtp: 'RTP',
  iextp: 'IEX-TP',
  moldudp64: 'MoldUDP64',
  'cme-mdp3': 'CME MDP 3.0',
};

export interface Recognised {
  readonly title: string;
  /** The value for `--format`; `none` if it has no sequence number. */
  readonly format: string;
}

/** What a single datagram looks like. */
export function recognise(payload: Buffer): Recognised | undefined {
  if (payload.length === 0) return undefined;
  if (isMpegTs(payload)) return { title: 'MPEG-TS without an RTP header', format: 'none' };
  const document = documentOf(payload);
  if (document === undefined && isText(payload)) return { title: 'text', format: 'text' };
  const format = document?.format ?? PROTOCOL_NAMES.find((name) => isTypicalOf(name, payload));
  return format === undefined ? undefined : { title: TITLES[format]!, format };
}

export function isTypicalOf(protocol: string, payload: Buffer): boolean {
  const format = createFormat(protocol, {});
  return (
    !isText(payload) && format.read(payload, new Header()) === 'sequenced' && (format.isTypical?.(payload) ?? true)
  );
}
