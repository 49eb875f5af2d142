import { isNamedLikeCounter, isWallTime } from './fields.js';

const MAX_PATTERNS = 8;
const SEPARATORS = [',', ';', '\t', '|'];
const KEY_AND_INTEGER = /\b([a-z_]\w{0,30})([=:] ?)(\d+)(?![.:\d])/gi;

/** The pattern that `--format text` has by default. */
export const LEADING_NUMBER = String.raw`^\s*(\d+)`;

function separatorOf(line: string): string | undefined {
  return SEPARATORS.find((separator) => line.includes(separator));
}

function written(separator: string): string {
  return { '\t': '\\t', '|': '\\|' }[separator] ?? separator;
}

/** Patterns for the integers in a line that may be its sequence number, the likeliest first. */
export function sequencePatterns(line: string): string[] {
  const keyed = [...line.matchAll(KEY_AND_INTEGER)].filter(([, , , value]) => !isWallTime(value));
  const byKey = (named: boolean): string[] =>
    keyed.flatMap(([, key, sign]) => (isNamedLikeCounter(key!) === named ? `\\b${key}${sign}(\\d+)` : []));
  const separator = separatorOf(line);
  const columns = (separator === undefined ? line.trim().split(/\s+/, 1) : line.split(separator)).flatMap(
    (cell, column) => {
      if (!/^\s*\d+\s*$/.test(cell) || isWallTime(cell)) return [];
      const mark = written(separator ?? '');
      return column === 0 ? LEADING_NUMBER : `^(?:[^${mark}]*${mark}){${column}}\\s*(\\d+)`;
    },
  );
  return [...byKey(true), ...columns, ...byKey(false)].slice(0, MAX_PATTERNS);
}

/** A pattern for the first column that holds a name. */
export function namePattern(line: string): string | undefined {
  const separator = separatorOf(line);
  const column =
    separator === undefined ? -1 : line.split(separator).findIndex((cell) => /^\s*[a-z][\w.-]*\s*$/i.test(cell));
  if (column === -1) return undefined;
  const mark = written(separator!);
  return `^${column === 0 ? '' : `(?:[^${mark}]*${mark}){${column}}`}([^${mark}]+)`;
}
