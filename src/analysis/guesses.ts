import type { CapturedDatagram } from '../capture/capture.js';
import type { RouteConfig } from '../config/settings.js';
import { isText } from '../formats/content.js';
import { isTypicalOf } from '../formats/recognise.js';
import { createFormat, PROTOCOL_NAMES } from '../formats/registry.js';
import { LEADING_NUMBER, namePattern, sequencePatterns } from '../formats/text-fields.js';
import type { FieldSurvey } from './field-survey.js';
import type { Given, Guess } from './given.js';

const DATAGRAMS_LOOKED_AT = 500;
const LINES_LOOKED_AT = 5;
const LINE_BYTES = 500;
const MAX_PATTERNS = 8;

function shareOf(sample: readonly CapturedDatagram[], test: (payload: Buffer) => boolean): number {
  const first = sample.slice(0, DATAGRAMS_LOOKED_AT);
  return first.filter(({ payload }) => test(payload)).length / first.length;
}

/** The start of a few datagrams, if most are text. */
function linesOf(sample: readonly CapturedDatagram[]): string[] {
  if (shareOf(sample, isText) <= 1 / 2) return [];
  return sample.slice(0, LINES_LOOKED_AT).map(({ payload }) => payload.toString('utf8', 0, LINE_BYTES));
}

/** The protocols whose marks most datagrams bear. */
export function typicalProtocols(sample: readonly CapturedDatagram[]): string[] {
  return PROTOCOL_NAMES.filter((name) => shareOf(sample, (payload) => isTypicalOf(name, payload)) > 1 / 2);
}

/** Where the sequence number may be, the likeliest first. `binary` comes last, as it also fits RTP by accident. */
export function numberGuesses(
  given: Given,
  sample: readonly CapturedDatagram[],
  survey: FieldSurvey | undefined,
): Guess[] {
  const lines = linesOf(sample);
  const others =
    survey !== undefined
      ? [survey.format]
      : lines.length > 0
        ? ['text', 'json']
        : [...PROTOCOL_NAMES, 'json', 'msgpack', 'binary'];
  const formats = given.format === undefined ? [...new Set([...typicalProtocols(sample), ...others])] : [given.format];
  const patterns = [...new Set(lines.flatMap(sequencePatterns))]
    .filter((pattern) => pattern !== LEADING_NUMBER)
    .slice(0, MAX_PATTERNS);
  const keys = (survey?.counters ?? []).filter((field) => field !== 'seq');
  return formats.flatMap((format): Guess[] => {
    const fields = format === 'text' ? patterns : readsFields(format) ? keys : [];
    return [{ format }, ...(given.has('timeField') ? [] : fields).map((seqField) => ({ format, seqField }))];
  });
}

/** For a `seq` that counts messages: where their count may be. */
export function countGuesses(given: Given, survey: FieldSurvey | undefined): Guess[] {
  const format = given.format ?? survey?.format ?? 'none';
  const fields = readsFields(format) && !given.has('timeField') ? (survey?.counters ?? []) : [];
  return fields.filter((field) => field !== 'seq').map((countField) => ({ format, countField }));
}

export function timeGuesses(given: Given, survey: FieldSurvey | undefined): Guess[] {
  const format = given.format ?? survey?.format ?? 'none';
  return readsFields(format) ? (survey?.times ?? []).map((timeField) => ({ format, timeField })) : [];
}

/** What may tell the streams apart, the likeliest first. An id outlasts a change of address, so it is preferred. */
export function keyGuesses(
  route: RouteConfig,
  sample: readonly CapturedDatagram[],
  survey: FieldSurvey | undefined,
): Guess[] {
  const byField = (paths: string[] = []): Guess[] =>
    paths
      .filter((path) => readsFields(route.format) && path !== (route.timeField ?? route.seqField ?? 'seq'))
      .map((streamField) => ({ streamField }));
  const hasId = createFormat(route.format, route).nameId !== undefined;
  const parts = hasId
    ? ['source,id', 'host,id', 'listener,id', 'id', 'host']
    : ['host', 'source', 'source,listener', 'listener', 'none'];
  const byParts = parts.filter((streamBy) => streamBy !== route.streamBy.join(',')).map((streamBy) => ({ streamBy }));
  const name = route.format === 'text' ? linesOf(sample).map(namePattern).find(Boolean) : undefined;
  const byName = name === undefined ? [] : [{ streamField: name }];
  return [...byField(survey?.senderIds), {}, ...byField(survey?.otherIds), ...byName, ...byParts];
}

function readsFields(format: string): boolean {
  return ['auto', 'json', 'msgpack'].includes(format);
}
