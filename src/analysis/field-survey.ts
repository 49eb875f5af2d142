import type { CapturedDatagram } from '../capture/capture.js';
import {
  documentOf,
  isNamedLikeCounter,
  isNamedLikeSender,
  isNamedLikeTime,
  isWallTime,
  isWholeNumber,
} from '../formats/fields.js';

const DOCUMENTS_SURVEYED = 2000;
const MAX_CANDIDATES = 8;
/** Of the datagrams, at least this share must have a field, and of its values this share must be of one kind. */
const MOST = 0.5;

/** The fields of a JSON or MessagePack sample that are worth a try, the likeliest first. */
export interface FieldSurvey {
  readonly format: 'json' | 'msgpack' | 'auto';
  /** Most have the default field, `seq`. */
  readonly hasSeq: boolean;
  readonly counters: string[];
  readonly times: string[];
  /** Fields whose name says that they tell senders apart, and others that have only a few values. */
  readonly senderIds: string[];
  readonly otherIds: string[];
}

export function surveyFields(sample: readonly CapturedDatagram[]): FieldSurvey | undefined {
  const stride = Math.ceil(sample.length / DOCUMENTS_SURVEYED);
  // At uneven steps, which do not fall in with senders that take turns.
  const surveyed = sample.filter((_, index) => (Math.imul(index, 0x9e3779b1) >>> 8) % stride === 0);
  const documents = surveyed.flatMap(({ payload }) => documentOf(payload) ?? []);
  if (documents.length <= surveyed.length * MOST) return undefined;
  const columns = new Map<string, unknown[]>();
  for (const [path, value] of documents.flatMap(({ fields }) => [...fields])) {
    if (!columns.has(path)) columns.set(path, []);
    columns.get(path)!.push(value);
  }
  const common = [...columns].filter(([, values]) => values.length >= documents.length * MOST);
  const pick = (fits: (values: unknown[], path: string) => boolean, isLikely: (path: string) => boolean): string[] =>
    common
      .flatMap(([path, values]) => (fits(values, path) ? path : []))
      .sort((a, b) => Number(isLikely(b)) - Number(isLikely(a)))
      .slice(0, MAX_CANDIDATES);
  const ids = pick(
    (values) => mostly(values, isId) && distinct(values) <= Math.max(1, (sample.length * MOST) / stride),
    isNamedLikeSender,
  );
  const formats = new Set(documents.map(({ format }) => format));
  return {
    format: formats.size === 1 ? documents[0]!.format : 'auto',
    hasSeq: common.some(([path]) => path === 'seq'),
    counters: pick(
      (values, path) =>
        mostly(values, isWholeNumber) &&
        distinct(values) > 1 &&
        (isNamedLikeCounter(path) || !mostly(values, isWallTime)),
      isNamedLikeCounter,
    ),
    times: pick(
      (values, path) => (mostly(values, isWallTime) || isNamedLikeTime(path)) && rises(values),
      isNamedLikeTime,
    ),
    senderIds: ids.filter(isNamedLikeSender),
    otherIds: ids.filter((path) => !isNamedLikeSender(path) && distinct(columns.get(path)!) > 1),
  };
}

function mostly(values: readonly unknown[], test: (value: unknown) => boolean): boolean {
  return values.filter(test).length > values.length * MOST;
}

function isId(value: unknown): boolean {
  return typeof value === 'string' || isWholeNumber(value);
}

function distinct(values: readonly unknown[]): number {
  return new Set(values.map((value) => (typeof value === 'object' ? undefined : value))).size;
}

function numberOf(value: unknown): number {
  if (typeof value === 'string') return Number(value) || Date.parse(value);
  return typeof value === 'object' && !(value instanceof Date) ? NaN : Number(value);
}

/** Any values can be sorted. Those of a clock are higher in the second half of the sample than in the first. */
function rises(values: readonly unknown[]): boolean {
  const numbers = values.map(numberOf);
  const half = numbers.length >> 1;
  const median = (part: number[]): number => part.sort((a, b) => a - b)[part.length >> 1] ?? NaN;
  return median(numbers.slice(half)) > median(numbers.slice(0, half));
}
