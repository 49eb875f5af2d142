import { UserError } from '../errors.js';
import { binary } from './binary.js';
import { documentFormat } from './document.js';
import type { Fields, Format } from './format.js';
import { JSON_SYNTAX, looksLikeJson } from './json.js';
import { MSGPACK_SYNTAX } from './msgpack.js';
import { rtp } from './rtp.js';
import { text } from './text.js';

/** Formats that are told where their fields are. */
const GENERAL: Record<string, (fields: Fields) => Format> = {
  auto: (fields: Fields): Format =>
    documentFormat(fields, (payload) => (looksLikeJson(payload) ? JSON_SYNTAX : MSGPACK_SYNTAX)),
  json: (fields: Fields): Format => documentFormat(fields, () => JSON_SYNTAX),
  msgpack: (fields: Fields): Format => documentFormat(fields, () => MSGPACK_SYNTAX),
  binary,
  text,
};

const PROTOCOLS: Record<string, Format> = {
  rtp,
};

export const FORMAT_NAMES: string[] = [...Object.keys(GENERAL), ...Object.keys(PROTOCOLS)];

export function createFormat(name: string, fields: Fields): Format {
  const protocol = PROTOCOLS[name];
  if (protocol === undefined) return GENERAL[name]!(fields);
  const { seqField, streamField, countField, seqBits } = fields;
  if ((seqField ?? streamField ?? countField ?? seqBits) === undefined) return protocol;
  throw new UserError(`--format ${name} knows where its fields are. Leave this out, or use --format binary`);
}
