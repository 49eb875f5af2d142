import type { RouteConfig } from '../../config/settings.js';
import { isWallTime } from '../../formats/fields.js';
import { PROTOCOL_NAMES } from '../../formats/registry.js';
import { count, duration, plural, share } from '../../page/figures.js';
import { sum } from '../../sum.js';
import { shellWords } from '../../text.js';
import { type Facts, quoted, type Verdict } from '../check.js';
import { type Period, partOf } from '../period.js';

const LEAST_STUCK_SHARE = 0.01;
/** Fewer gaps than this may have any shape by chance. */
const LEAST_GAPS = 5;
/** As shares of the datagrams forwarded. Random loss makes at most 7% even gaps, and needs to be 80% for the other. */
const EVEN_GAPS_OF_A_STEP = 0.5;
const GAPS_EVERYWHERE = 0.8;
/** No link that still works loses so many numbers between each two datagrams. */
const MEAN_GAP_OF_A_TIMESTAMP = 500;
const HEAVY_LOSS_SHARE = 0.1;
const GAPS_OF_HEAVY_LOSS = 20;

const gapsIn = ({ gaps }: Period): number => sum(Object.values(gaps));
const readsProtocol = ({ format }: RouteConfig): boolean => PROTOCOL_NAMES.includes(format);

function hasGapsEverywhere(period: Period): boolean {
  return gapsIn(period) >= Math.max(LEAST_GAPS, (period.forwarded - period.unsequenced) * GAPS_EVERYWHERE);
}

function hasEvenGaps({ symptoms, forwarded }: Period): boolean {
  return symptoms.evenGaps >= Math.max(LEAST_GAPS, forwarded * EVEN_GAPS_OF_A_STEP);
}

function describeGaps(period: Period): string {
  return `${plural(gapsIn(period), 'gap')} for ${plural(period.forwarded, 'datagram')} in ${duration(period.ms)}`;
}

export function stuck({ config, now, pattern }: Facts): Verdict | undefined {
  const sample = now.samples.stuck;
  const datagrams = pattern.symptoms.stuck;
  if (datagrams === 0 || datagrams < pattern.received * LEAST_STUCK_SHARE || sample === undefined) return undefined;
  return {
    severity: 'warning',
    problem: 'the sequence number never changes, so nothing can be put in order',
    evidence: `It was ${sample.seq} again for ${partOf(datagrams, pattern)}. One from ${sample.source} is: ${quoted(sample.payload)}`,
    fix: readsProtocol(config)
      ? 'Check --format, and that the sender numbers its datagrams'
      : 'Point --seq-field at the sequence number. If there is none, use --time-field or --format none',
  };
}

export function timestamp({ config, now, pattern }: Facts): Verdict | undefined {
  const seq = now.samples.gap?.seq;
  if (readsProtocol(config) || !hasGapsEverywhere(pattern)) return undefined;
  const meanGap = pattern.lost / gapsIn(pattern);
  if (!isWallTime(seq) && (meanGap < MEAN_GAP_OF_A_TIMESTAMP || hasEvenGaps(pattern))) return undefined;
  const field = config.seqField ?? { binary: 'u32be@0', text: String.raw`^\s*(\d+)` }[config.format] ?? 'seq';
  return {
    severity: 'warning',
    problem: 'the sequence number looks like a timestamp, so the reported loss is false',
    evidence: `${describeGaps(pattern)}. The number is near ${seq}, and rises by about ${count(meanGap + 1)} each time`,
    fix: `Use ${shellWords(['--time-field', field])} in place of --seq-field, or name a real sequence number`,
  };
}

/** By how much the number really rises, if it does so evenly and by more than the route expects. */
export function stepOf({ config, now, pattern }: Facts): number | undefined {
  const size = now.samples.evenGaps?.size;
  return size === undefined || !hasEvenGaps(pattern) ? undefined : (size + 1) * config.seqStep;
}

export function step(facts: Facts): Verdict | undefined {
  const found = stepOf(facts);
  if (found === undefined) return undefined;
  return {
    severity: 'warning',
    problem: `the sequence number rises by ${found}, so every datagram waits and the reported loss is false`,
    evidence: `${describeGaps(facts.pattern)}, most of them equally wide`,
    fix: `Use --seq-step ${found}`,
  };
}

export function gapsEverywhere({ config, pattern }: Facts): Verdict | undefined {
  if (!hasGapsEverywhere(pattern)) return undefined;
  const counted = readsProtocol(config)
    ? 'Check --format'
    : 'If the number counts messages or bytes, use --count-field';
  return {
    severity: 'warning',
    problem: 'there is a gap after nearly every datagram',
    evidence: describeGaps(pattern),
    fix: `${counted}. If several streams share one numbering, take a part out of --stream-by`,
  };
}

export function heavyLoss({ recent }: Facts): Verdict | undefined {
  const { lost, expected, ms } = recent;
  if (gapsIn(recent) < GAPS_OF_HEAVY_LOSS || lost < expected * HEAVY_LOSS_SHARE) return undefined;
  return {
    severity: 'warning',
    problem: 'many datagrams are lost before they reach reseq',
    evidence: `${count(lost)} of ${count(expected)} sequence numbers (${share(lost, expected)}) in ${duration(ms)} never came`,
    fix: 'Check the network and the sender. A redundant feed or a rist:// listener can fill the gaps',
  };
}
