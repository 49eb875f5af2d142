import type { RouteConfig } from '../../config/settings.js';
import { nearest } from '../../config/values.js';
import {
  type Document,
  documentOf,
  isNamedLikeCounter,
  isNamedLikeTime,
  isWallTime,
  isWholeNumber,
} from '../../formats/fields.js';
import { SECOND_DOCUMENT } from '../../formats/json.js';
import { IPFIX_REMARK } from '../../formats/netflow.js';
import { recognise } from '../../formats/recognise.js';
import { LEADING_NUMBER, sequencePatterns } from '../../formats/text-fields.js';
import type { PayloadSample } from '../../route/symptoms.js';
import { shellWords } from '../../text.js';
import { type Facts, MAX_FIELD_CHARACTERS, quoted, severityOf, type Verdict } from '../check.js';
import { partOf } from '../period.js';

const MAX_FIELDS_LISTED = 20;
const DOCUMENT_FORMATS = ['auto', 'json', 'msgpack'];
/** Odd packets come to any open RTP port now and then. */
const LEAST_UNORDERED_SHARE = 0.01;
const ASK_ANALYZE = 'Check --format and --seq-field. To find them, run reseq analyze on a capture';

interface Explanation {
  /** Completes "One from 192.0.2.1:4711 …". */
  readonly seen: string;
  readonly fix: string;
}

export function malformed({ config, now, recent }: Facts): Verdict | undefined {
  const sample = now.samples.malformed;
  const datagrams = recent.symptoms.malformed;
  if (datagrams === 0 || sample === undefined) return undefined;
  const { seen, fix } = sample.damaged
    ? { seen: `is ${sample.remark}`, fix: 'Capture whole packets, with tcpdump -s 0' }
    : explain(sample, config);
  const forwards = config.malformed === 'forward';
  // Other settings would read these few, and fail on all the rest.
  const areFew = datagrams < recent.received / 2 && !sample.damaged && sample.remark !== SECOND_DOCUMENT;
  if (areFew && forwards) return undefined;
  return {
    severity: forwards ? 'warning' : severityOf(datagrams, recent),
    problem: `malformed datagrams are ${forwards ? 'forwarded without ordering' : 'dropped'}`,
    evidence: `${partOf(datagrams, recent)}. One from ${sample.source} ${seen}`,
    fix: areFew ? 'Most datagrams are readable. Check that sender, or pass these on with --malformed forward' : fix,
  };
}

export function unordered({ config, now, recent }: Facts): Verdict | undefined {
  const sample = now.samples.unordered;
  const datagrams = recent.symptoms.unordered;
  if (datagrams === 0 || datagrams < recent.received * LEAST_UNORDERED_SHARE || sample === undefined) return undefined;
  const { seen, fix } =
    sample.remark === IPFIX_REMARK
      ? { seen: `cannot be ordered: ${IPFIX_REMARK}`, fix: 'Set the exporter to NetFlow version 9 or 5' }
      : explain(sample, config);
  return {
    severity: 'warning',
    problem: 'datagrams are forwarded without ordering',
    evidence: `${partOf(datagrams, recent)}. One from ${sample.source} ${seen}`,
    fix:
      datagrams < recent.received / 2 && sample.remark !== IPFIX_REMARK ? 'Give that sender a route of its own' : fix,
  };
}

function explain({ payload: bytes, remark }: PayloadSample, config: RouteConfig): Explanation {
  const payload = Buffer.from(bytes);
  const readsDocuments = DOCUMENT_FORMATS.includes(config.format);
  if (remark === SECOND_DOCUMENT) return explainLines(payload, config);
  const document = documentOf(payload);
  if (document !== undefined && ['auto', document.format].includes(config.format))
    return explainFields(document, config) ?? { seen: `fails because ${remark}: ${quoted(payload)}`, fix: ASK_ANALYZE };
  const like = readsDocuments && /^\s*[{[]\s*["{[]/.test(quoted(payload)) ? undefined : recognise(payload);
  if (like === undefined || like.format === config.format) {
    const fix =
      config.format === 'text' ? 'Set --seq-field to a pattern with one group around the sequence number' : ASK_ANALYZE;
    return { seen: `cannot be read (${remark}): ${quoted(payload)}`, fix };
  }
  if (like.format === 'text') return explainText(payload);
  const fix =
    like.format === 'none'
      ? 'It has no sequence number. Have the sender add RTP (ffmpeg: -f rtp_mpegts), or pass it on with --format none'
      : `Use --format ${like.format}`;
  return { seen: `looks like ${like.title}`, fix };
}

function explainText(payload: Buffer): Explanation {
  const line = quoted(payload);
  const [pattern] = sequencePatterns(line);
  const flags = shellWords([
    '--format',
    'text',
    ...(pattern === undefined || pattern === LEADING_NUMBER ? [] : ['--seq-field', pattern]),
  ]);
  const more = pattern === undefined ? ', with a --seq-field pattern for the sequence number' : '';
  return { seen: `looks like text: ${line}`, fix: `Use ${flags}${more}` };
}

function explainLines(payload: Buffer, { seqField = 'seq' }: RouteConfig): Explanation {
  const [, second] = payload.toString().trim().split(/\r?\n/);
  const where = second?.trim() ? `Its second line is ${quoted(Buffer.from(second))}` : quoted(payload);
  const flags = shellWords(['--format', 'text', '--seq-field', `"${seqField.split('.').at(-1)}":\\s*(\\d+)`]);
  return {
    seen: `holds several JSON objects. ${where}`,
    fix: `Send one object in each datagram, or read only the first number: ${flags}`,
  };
}

/** Undefined if the datagram has all the fields that the route asks for. */
function explainFields({ fields }: Document, config: RouteConfig): Explanation | undefined {
  const { seqField = 'seq', timeField, streamField, countField } = config;
  const wanted = [
    timeField === undefined ? ['--seq-field', seqField] : ['--time-field', timeField],
    ['--stream-field', streamField],
    ['--count-field', countField],
  ];
  const [flag, missing] = wanted.find(([, path]) => path !== undefined && !fields.has(path)) ?? [];
  if (flag === undefined || missing === undefined || fields.size === 0) return undefined;
  const paths = [...fields.keys()].filter((path) => path.length <= MAX_FIELD_CHARACTERS);
  const numbers = paths.filter((path) => isWholeNumber(fields.get(path)) && !isWallTime(fields.get(path)));
  const lastKey = (path: string): string => path.split('.').at(-1)!.toLowerCase();
  const alike = paths.find((path) => lastKey(path) === lastKey(missing)) ?? nearest(missing, paths);
  const choices = [
    [flag, alike],
    ...(flag === '--seq-field'
      ? [
          [flag, numbers.find(isNamedLikeCounter)],
          ['--time-field', paths.find((path) => isWallTime(fields.get(path)) || isNamedLikeTime(path))],
        ]
      : []),
  ];
  const choice = choices.find((words): words is string[] => words[1] !== undefined);
  return {
    seen: `has no field "${missing}". Its fields are ${paths.slice(0, MAX_FIELDS_LISTED).join(', ')}`,
    fix: choice === undefined ? `Name one of those with ${flag}` : `Try ${shellWords(choice)}`,
  };
}
