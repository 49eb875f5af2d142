import type { RouteConfig } from '../../config/settings.js';
import { documentOf, isNamedLikeSender, isWallTime } from '../../formats/fields.js';
import { LEADING_NUMBER, namePattern, sequencePatterns } from '../../formats/text-fields.js';
import type { Seq } from '../../order/seq.js';
import { count, plural } from '../../page/figures.js';
import { shellWords } from '../../text.js';
import {
  DUPLICATES_OF_A_REDUNDANT_FEED,
  type Facts,
  MAX_FIELD_CHARACTERS,
  quoted,
  readsProtocol,
  severityOf,
  type Verdict,
} from '../check.js';
import { type Period, partOf } from '../period.js';
import { describeGaps, gapsIn, hasEvenGaps, hasGapsEverywhere } from './gaps.js';

const LEAST_STUCK_SHARE = 0.01;
/** A restart leaves a few behind. */
const LEAST_MISFITS = 5;
const LEAST_MISFIT_SHARE = 0.01;
const MUCH_LATE_SHARE = 0.1;
const WIDE_GAP_FACTOR = 10;
/** No link that still works loses so many numbers between each two datagrams. */
const MEAN_GAP_OF_A_TIMESTAMP = 500;
const FASTEST_CLOCK_FACTOR = 2;

/** Whether many datagrams are dropped although they were neither copies nor merely delayed. */
function hasMisfits({ symptoms, dropped, received }: Period): boolean {
  const delayed = symptoms.late + dropped.stray - symptoms.misfits;
  const copies = dropped.duplicate / DUPLICATES_OF_A_REDUNDANT_FEED;
  return symptoms.misfits >= Math.max(LEAST_MISFITS, received * LEAST_MISFIT_SHARE, delayed, copies);
}

/** A delay makes a gap of about as many datagrams as then come late. A far wider one leads to another sender's numbers. */
function isLateInWideGaps({ symptoms, received, lost, expected, forwarded }: Period): boolean {
  const lateNumbers = (symptoms.late * (expected - lost)) / Math.max(1, forwarded);
  return symptoms.late >= Math.max(LEAST_MISFITS, received * MUCH_LATE_SHARE) && lost > lateNumbers * WIDE_GAP_FACTOR;
}

function isStuck({ symptoms, received }: Period): boolean {
  return symptoms.stuck > 0 && symptoms.stuck >= received * LEAST_STUCK_SHARE;
}

/** Another pattern that may find the number in a line of text. */
function otherPattern({ format, seqField = LEADING_NUMBER }: RouteConfig, payload: Uint8Array): string | undefined {
  const pattern = format === 'text' ? sequencePatterns(quoted(payload)).find((each) => each !== seqField) : undefined;
  return pattern && `Try ${shellWords(['--seq-field', pattern])}`;
}

function fixForStuck(config: RouteConfig, payload: Uint8Array): string {
  if (config.timeField !== undefined) return "Check --time-field, and the sender's clock";
  if (readsProtocol(config)) return 'Check --format, and that the sender numbers its datagrams';
  return (
    otherPattern(config, payload) ??
    'Point --seq-field at the sequence number. If there is none, use --time-field or --format none'
  );
}

export function stuck({ config, now, pattern }: Facts): Verdict | undefined {
  const sample = now.samples.stuck;
  if (!isStuck(pattern) || sample === undefined) return undefined;
  const [name, value] = config.timeField === undefined ? ['sequence number', sample.seq] : ['time', 'the same'];
  return {
    severity: 'warning',
    problem: `the ${name} never changes, so nothing can be put in order`,
    evidence: `It was ${value} again for ${partOf(pattern.symptoms.stuck, pattern)}. One from ${sample.source} is: ${quoted(sample.payload)}`,
    fix: fixForStuck(config, sample.payload),
  };
}

/** A third of all 32-bit numbers could be a Unix time in seconds. A real one rises no faster than the clock. */
function isClock(seq: Seq | undefined, { config, now, pattern }: Facts): boolean {
  if (!isWallTime(seq)) return false;
  const risePerSecond = (pattern.expected * config.seqStep * 1000) / pattern.ms / Math.max(1, now.streams);
  return seq! >= 2 ** 32 || risePerSecond <= FASTEST_CLOCK_FACTOR;
}

export function timestamp(facts: Facts): Verdict | undefined {
  const { config, now, pattern } = facts;
  if (readsProtocol(config) || config.timeField !== undefined) return undefined;
  const { gap, misfits, stuck } = now.samples;
  const field = config.seqField ?? { binary: 'u32be@0', text: LEADING_NUMBER }[config.format] ?? 'seq';
  const byTime = `${shellWords(['--time-field', field])} in place of --seq-field`;
  // In a binary header, a number that never changes is more likely a magic number.
  const repeated = hasMisfits(pattern) ? misfits : isStuck(pattern) && config.format !== 'binary' ? stuck : undefined;
  if (repeated !== undefined && isWallTime(repeated.seq)) {
    const other = otherPattern(config, repeated.payload);
    return {
      severity: severityOf(pattern.symptoms.misfits, pattern),
      problem: 'the sequence number looks like a timestamp, which several datagrams can share',
      evidence: `It is near ${repeated.seq}. Datagrams with the same time made ${plural(pattern.resets, 'reset')}, and ${partOf(pattern.symptoms.misfits, pattern)} were dropped`,
      fix: other ?? `Use ${byTime}`,
    };
  }
  if (!hasGapsEverywhere(pattern)) return undefined;
  const meanGap = pattern.lost / gapsIn(pattern);
  if (!isClock(gap?.seq, facts) && (meanGap < MEAN_GAP_OF_A_TIMESTAMP || hasEvenGaps(pattern))) return undefined;
  return {
    severity: 'warning',
    problem: 'the sequence number looks like a timestamp, so the reported loss is false',
    evidence: `${describeGaps(pattern)}. The number is near ${gap?.seq}, and rises by about ${count(meanGap + 1)} each time`,
    fix: `Use ${byTime}, or name a real sequence number`,
  };
}

/** A field that may tell the senders of a route apart, if it uses none. */
function senderField({ streamField, format }: RouteConfig, payload: Uint8Array): string | undefined {
  if (streamField !== undefined) return undefined;
  if (format === 'text') return namePattern(quoted(payload));
  const fields = [...(documentOf(Buffer.from(payload))?.fields ?? [])].filter(
    ([path]) => path.length <= MAX_FIELD_CHARACTERS,
  );
  return fields.find(([path]) => isNamedLikeSender(path))?.[0];
}

export function conflictingNumbers({ config, now, pattern }: Facts): Verdict | undefined {
  const sample = now.samples.misfits;
  if (!(hasMisfits(pattern) || isLateInWideGaps(pattern)) || sample === undefined) return undefined;
  const datagrams = pattern.symptoms.late + pattern.dropped.stray;
  const field = senderField(config, sample.payload);
  const checks = readsProtocol(config)
    ? 'Check --format. If several senders come through one relay, give each a route of its own'
    : 'If several senders share a socket, name their id with --stream-field. Otherwise check --seq-field and --seq-bits';
  return {
    severity: severityOf(datagrams, pattern),
    problem: 'datagrams do not fit the numbering of their stream, and are dropped',
    evidence: `${partOf(datagrams, pattern)}. One had the number ${sample.seq} in stream ${sample.stream}: ${quoted(sample.payload)}`,
    fix:
      field === undefined ? checks : `If several senders share a socket, use ${shellWords(['--stream-field', field])}`,
  };
}
