import type { CapturedDatagram } from '../capture/capture.js';
import type { RouteConfig } from '../config/settings.js';
import { isText } from '../formats/content.js';
import { isTypicalOf } from '../formats/recognise.js';
import { createFormat, PROTOCOL_NAMES } from '../formats/registry.js';
import type { FieldSurvey } from './field-survey.js';
import type { Given, Guess } from './given.js';

const DATAGRAMS_LOOKED_AT = 500;

function shareOf(sample: readonly CapturedDatagram[], test: (payload: Buffer) => boolean): number {
  const first = sample.slice(0, DATAGRAMS_LOOKED_AT);
  return first.filter(({ payload }) => test(payload)).length / first.length;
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
  const text = shareOf(sample, isText) > 1 / 2 ? ['text'] : [];
  const all = [
    ...typicalProtocols(sample),
    ...(survey === undefined
      ? [...text, ...PROTOCOL_NAMES, 'json', 'msgpack', 'text', 'binary']
      : [survey.format, 'text']),
  ];
  const formats = given.format === undefined ? [...new Set(all)] : [given.format];
  return formats.flatMap((format): Guess[] => {
    const fields = readsFields(format) && !given.has('timeField') ? (survey?.counters ?? []) : [];
    return [{ format }, ...fields.filter((field) => field !== 'seq').map((seqField) => ({ format, seqField }))];
  });
}

export function timeGuesses(given: Given, survey: FieldSurvey | undefined): Guess[] {
  const format = given.format ?? survey?.format ?? 'none';
  return readsFields(format) ? (survey?.times ?? []).map((timeField) => ({ format, timeField })) : [];
}

/** What may tell the streams apart, the likeliest first. An id outlasts a change of address, so it is preferred. */
export function keyGuesses(route: RouteConfig, survey: FieldSurvey | undefined): Guess[] {
  const byField = (paths: string[] = []): Guess[] =>
    paths
      .filter((path) => readsFields(route.format) && path !== (route.timeField ?? route.seqField ?? 'seq'))
      .map((streamField) => ({ streamField }));
  const hasId = createFormat(route.format, route).nameId !== undefined;
  const parts = hasId
    ? ['source,id', 'host,id', 'listener,id', 'id', 'host']
    : ['host', 'source', 'source,listener', 'listener', 'none'];
  const byParts = parts.filter((streamBy) => streamBy !== route.streamBy.join(',')).map((streamBy) => ({ streamBy }));
  return [...byField(survey?.senderIds), {}, ...byField(survey?.otherIds), ...byParts];
}

function readsFields(format: string): boolean {
  return ['auto', 'json', 'msgpack'].includes(format);
}
