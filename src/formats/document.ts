import { UserError } from '../errors.js';
import type { Seq } from '../order/seq.js';
import { counterOf, type Fields, type Format, type Header, type Verdict } from './format.js';
import { setTime } from './time.js';
import { nameText, setCount, setSeq } from './values.js';

export const MAX_DEPTH = 64;
/** What a scan returns in place of an offset when the bytes make no sense. */
export const BROKEN = -1;
const DOT = 0x2e;
const SEQ = 0;
const STREAM = 1;
const COUNT = 2;

/**
 * The dotted paths that a scan looks for, and where it found their values.
 * A set of paths is a bit mask; all paths in one have matched the same number of bytes so far.
 */
export class Wanted {
  readonly all: number;
  /** The paths whose value the last scan has found. */
  found: number = 0;
  readonly starts: Int32Array = new Int32Array(3);
  readonly ends: Int32Array = new Int32Array(3);
  readonly #paths: Buffer[];

  constructor(paths: (string | undefined)[]) {
    this.#paths = paths.map((path) => Buffer.from(path ?? ''));
    this.all = paths.reduce((mask: number, path, index) => (path === undefined ? mask : mask | (1 << index)), 0);
  }

  /** Those of `mask` that go on with this key. A key may itself hold dots. */
  follow(mask: number, matched: number, key: Uint8Array, start: number, end: number): number {
    const stop = matched + end - start;
    let following = 0;
    for (let index = 0; index < 3; index++) {
      const path = this.#paths[index]!;
      if ((mask & (1 << index)) === 0 || stop > path.length || (stop < path.length && path[stop] !== DOT)) continue;
      let at = matched;
      while (at < stop && path[at] === key[start + at - matched]) at++;
      if (at === stop) following |= 1 << index;
    }
    return following;
  }

  /** A value has been scanned under the keys that `mask` followed. Of a repeated key, the last counts. */
  note(mask: number, matched: number, start: number, end: number): void {
    for (let index = 0; index < 3; index++) {
      if ((mask & (1 << index)) === 0 || matched <= this.#paths[index]!.length) continue;
      this.found |= 1 << index;
      this.starts[index] = start;
      this.ends[index] = end;
    }
  }
}

/**
 * A self-describing encoding. It is scanned in place, never decoded: that is several times faster,
 * keeps 64-bit numbers exact, and gives keys and extensions nothing to act on.
 */
export interface Syntax {
  /** Returns why the datagram is malformed, if it is. */
  scan(payload: Buffer, wanted: Wanted): string | undefined;
  integer(payload: Buffer, start: number, end: number): Seq | undefined;
  /** A number or a string as it would be written; anything else as something that is no time. */
  timeText(payload: Buffer, start: number, end: number): string;
  /** Ids are compared as text, so 7 and "7" are one stream in any encoding. */
  addId(payload: Buffer, start: number, end: number, header: Header): Verdict;
  decode(payload: Buffer): unknown;
}

export const NOT_AN_ID = 'the stream id is neither a string nor a number';

export function documentFormat(fields: Fields, syntaxOf: (payload: Buffer) => Syntax): Format {
  const { seqField = 'seq', timeField, streamField, countField } = fields;
  const counter = counterOf(fields);
  const paths = [seqField, streamField, countField];
  paths.forEach(checkPath);
  const wanted = new Wanted(paths);
  const { starts, ends } = wanted;
  const lacks = paths.map((path) => `no field "${path}"`);
  return {
    counter,
    streamBy: streamField === undefined ? ['source'] : ['id'],
    ...(streamField !== undefined && { nameId: nameText }),
    read(payload: Buffer, header: Header): Verdict {
      const syntax = syntaxOf(payload);
      wanted.found = 0;
      const fault = syntax.scan(payload, wanted);
      if (fault !== undefined) return header.malformed(fault);
      if (wanted.found !== wanted.all) {
        return header.malformed(lacks.find((_, index) => wanted.all & ~wanted.found & (1 << index))!);
      }
      let verdict =
        timeField !== undefined
          ? setTime(header, syntax.timeText(payload, starts[SEQ]!, ends[SEQ]!))
          : setSeq(header, syntax.integer(payload, starts[SEQ]!, ends[SEQ]!), counter);
      if (countField !== undefined && verdict === 'sequenced') {
        verdict = setCount(header, syntax.integer(payload, starts[COUNT]!, ends[COUNT]!));
      }
      if (streamField === undefined || verdict !== 'sequenced') return verdict;
      return syntax.addId(payload, starts[STREAM]!, ends[STREAM]!, header);
    },
  };
}

function checkPath(path: string | undefined): void {
  if (path === undefined) return;
  if (/^(u\d+(be|le)?|bytes\d+)@\d+$/i.test(path)) {
    throw new UserError(`"${path}" is a field of --format binary. Use that format, or name a key such as seq`);
  }
  if (/\(.*[\\[].*\)/.test(path)) {
    throw new UserError(`"${path}" is a pattern for --format text. Use that format, or name a key such as seq`);
  }
  if (path.split('.').includes('')) throw new UserError(`"${path}" is not a key or a dotted key such as header.seq`);
}
