import { randomInt } from 'node:crypto';
import { type Format, type Header, MAX_ID_BYTES, type StreamPart } from '../formats/format.js';
import { wordAt } from '../net/bytes.js';
import { type Datagram, mix } from '../net/datagram.js';

import type { Stream } from './stream.js';

const MAX_KEY_WORDS = 7 + MAX_ID_BYTES / 4;
const SINGLE_STREAM_NAME = 'all';

/** Finds a datagram's stream by the parts that `--stream-by` names, without building a string. */
export class StreamTable {
  size: number = 0;
  readonly #byHash: Map<number, Stream> = new Map();
  readonly #bySource: boolean;
  readonly #byHost: boolean;
  readonly #byListener: boolean;
  readonly #byId: boolean;
  /** Secret, so that senders cannot choose ids that collide. */
  readonly #seed: number = randomInt(2 ** 31);
  /** The key of the datagram last looked for. */
  readonly #key: Int32Array = new Int32Array(MAX_KEY_WORDS);
  #keyLength: number = 0;
  #hash: number = 0;

  constructor(parts: readonly StreamPart[]) {
    this.#bySource = parts.includes('source');
    this.#byHost = this.#bySource || parts.includes('host');
    this.#byListener = parts.includes('listener');
    this.#byId = parts.includes('id');
  }

  find(datagram: Datagram, header: Header): Stream | undefined {
    this.#readKey(datagram, header);
    let stream = this.#byHash.get(this.#hash);
    while (stream !== undefined && !this.#hasKey(stream)) stream = stream.sameHash;
    return stream;
  }

  /** Files a stream under the key that `find` has just missed. */
  add(stream: Stream): void {
    stream.hash = this.#hash;
    stream.keyLength = this.#keyLength;
    stream.firstKeyWord = this.#key[0]!;
    if (this.#keyLength > 2) stream.key = Array.from(this.#key.subarray(0, this.#keyLength));
    stream.sameHash = this.#byHash.get(stream.hash);
    this.#byHash.set(stream.hash, stream);
    this.size++;
  }

  remove(stream: Stream): void {
    let before = this.#byHash.get(stream.hash)!;
    if (before !== stream) {
      while (before.sameHash !== stream) before = before.sameHash!;
      before.sameHash = stream.sameHash;
    } else if (stream.sameHash === undefined) {
      this.#byHash.delete(stream.hash);
    } else {
      this.#byHash.set(stream.hash, stream.sameHash);
    }
    this.size--;
  }

  /** The oldest first, and no more than about `limit`. */
  all(limit: number = Infinity): Stream[] {
    const streams: Stream[] = [];
    for (const first of this.#byHash.values()) {
      if (streams.length >= limit) break;
      for (let stream: Stream | undefined = first; stream !== undefined; stream = stream.sameHash) streams.push(stream);
    }
    return streams;
  }

  #readKey({ host, port, path }: Datagram, { idBytes, idLength }: Header): void {
    const key = this.#key;
    let length = 0;
    if (this.#byHost) {
      key[length++] = host.word0;
      key[length++] = host.word1;
      key[length++] = host.word2;
      key[length++] = host.word3;
    }
    if (this.#bySource) key[length++] = port;
    if (this.#byListener) key[length++] = path;
    if (this.#byId) {
      key[length++] = idLength;
      for (let at = 0; at < idLength; at += 4) {
        key[length++] = wordAt(idBytes, at) >> (Math.max(0, at + 4 - idLength) * 8);
      }
    }
    let hash = this.#seed;
    for (let index = 0; index < length; index++) hash = mix(mix(hash, key[index]!), this.#seed);
    this.#keyLength = length;
    this.#hash = hash;
  }

  #hasKey(stream: Stream): boolean {
    if (stream.keyLength !== this.#keyLength) return false;
    // Each step of the hash is one to one: with equal hashes and all but the last word equal, that is equal too.
    // A short key is thus matched without a trip to its array.
    if (this.#keyLength <= 2) return this.#keyLength === 0 || stream.firstKeyWord === this.#key[0];
    const { key } = stream;
    for (let index = 0; index < key.length; index++) if (key[index] !== this.#key[index]) return false;
    return true;
  }
}

export function streamName(
  by: readonly StreamPart[],
  datagram: Datagram,
  header: Header,
  format: Format,
  listener: string,
): string {
  const parts: string[] = [];
  if (by.includes('source')) parts.push(datagram.source);
  else if (by.includes('host')) parts.push(datagram.host.text);
  if (by.includes('listener')) parts.push(listener);
  if (by.includes('id')) parts.push(format.nameId!(header.id));
  return parts.length === 0 ? SINGLE_STREAM_NAME : parts.join('/');
}
