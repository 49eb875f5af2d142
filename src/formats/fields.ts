import { Wanted } from './document.js';
import { JSON_SYNTAX, looksLikeJson } from './json.js';
import { MSGPACK_SYNTAX } from './msgpack.js';

const MAX_FIELDS = 100;
/** An array this short may be a record. A longer one is data. */
const MAX_ARRAY_ITEMS = 16;
const NOTHING = new Wanted([]);

export interface Document {
  readonly format: 'json' | 'msgpack';
  /** By dotted path. */
  readonly fields: ReadonlyMap<string, unknown>;
}

/** Decodes a JSON or MessagePack datagram, which is too slow for the data path. Undefined for anything else. */
export function documentOf(payload: Buffer): Document | undefined {
  const json = looksLikeJson(payload);
  const syntax = json ? JSON_SYNTAX : MSGPACK_SYNTAX;
  if (syntax.scan(payload, NOTHING) !== undefined) return undefined;
  const fields = new Map<string, unknown>();
  try {
    collect(syntax.decode(payload) as object, '', fields);
  } catch {
    // The scan lets pass what a decoder does not, such as an unknown extension.
  }
  return { format: json ? 'json' : 'msgpack', fields };
}

function collect(parent: object, prefix: string, fields: Map<string, unknown>): void {
  for (const [key, value] of Object.entries(parent)) {
    if (fields.size >= MAX_FIELDS) return;
    const isRecord = Array.isArray(value) ? value.length <= MAX_ARRAY_ITEMS : value?.constructor === Object;
    if (isRecord) collect(value, `${prefix}${key}.`, fields);
    else fields.set(`${prefix}${key}`, value);
  }
}

/** The words of a path's last key, such as `frame` and `id` for `header.frameId`. */
function wordsOf(path: string): string[] {
  const key = path.slice(path.lastIndexOf('.') + 1);
  return key
    .replace(/(?<=[a-z])(?=[A-Z])/g, ' ')
    .toLowerCase()
    .split(/[^a-z]+/);
}

const hasWord =
  (pattern: RegExp) =>
  (path: string): boolean =>
    wordsOf(path).some((word) => pattern.test(word));

export const isNamedLikeCounter = hasWord(/^(seq\w*|sn|n|no|nr|num|number|count|counter|cnt|index|idx|serial|frame)$/);
export const isNamedLikeTime = hasWord(/^(t|ts|time\w*|date\w*|epoch|at|uptime|millis|micros|nanos)$/);
export const isNamedLikeSender = hasWord(
  /^(device|dev|sensor|stream|sender|source|node|host|station|channel|id|mac)(id|name)?$/,
);

export function isWholeNumber(value: unknown): boolean {
  return ['number', 'bigint', 'string'].includes(typeof value) && /^\d{1,20}$/.test(String(value));
}

/** A date, or a Unix time from 2014 to 2065 in seconds, milliseconds, microseconds or nanoseconds. */
export function isWallTime(value: unknown): boolean {
  if (value instanceof Date || (typeof value === 'string' && /^\d{4}-\d\d-\d\d[T ]\d\d:/i.test(value))) return true;
  if (!['number', 'bigint', 'string'].includes(typeof value)) return false;
  return [1, 1e3, 1e6, 1e9].some((perSecond) => Number(value) >= 1.4e9 * perSecond && Number(value) < 3e9 * perSecond);
}
