import { count, duration, plural, share } from '../../page/figures.js';
import { sum } from '../../sum.js';
import { type Facts, readsProtocol, type Verdict } from '../check.js';
import type { Period } from '../period.js';

/** Fewer gaps than this may have any shape by chance. */
const LEAST_GAPS = 5;
/** As shares of the datagrams forwarded. Random loss makes at most 7% even gaps, and needs to be 80% for the other. */
const EVEN_GAPS_OF_A_STEP = 0.5;
const GAPS_EVERYWHERE = 0.8;
const SHARED_GAPS_OF_ONE_NUMBERING = 0.3;
const HEAVY_LOSS_SHARE = 0.1;
const DATAGRAMS_OF_HEAVY_LOSS = 20;
/** Above this share, a few gaps are rather a sender that has jumped to other numbers than an outage. */
const LOSS_SHARE_OF_A_JUMP = 0.9;

export const gapsIn = ({ gaps }: Period): number => sum(Object.values(gaps));

export function hasGapsEverywhere(period: Period): boolean {
  return gapsIn(period) >= Math.max(LEAST_GAPS, (period.forwarded - period.unsequenced) * GAPS_EVERYWHERE);
}

export function hasEvenGaps({ symptoms, forwarded }: Period): boolean {
  return symptoms.evenGaps >= Math.max(LEAST_GAPS, forwarded * EVEN_GAPS_OF_A_STEP);
}

export function describeGaps(period: Period): string {
  return `${plural(gapsIn(period), 'gap')} for ${plural(period.forwarded, 'datagram')} in ${duration(period.ms)}`;
}

function sharesNumbering(period: Period): boolean {
  return period.symptoms.sharedGaps >= Math.max(LEAST_GAPS, period.forwarded * SHARED_GAPS_OF_ONE_NUMBERING);
}

export function sharedNumbering({ config, pattern }: Facts): Verdict | undefined {
  if (!sharesNumbering(pattern)) return undefined;
  return {
    severity: 'warning',
    problem: 'one numbering is split over several streams, so it is not put in order and the reported loss is false',
    evidence: `${describeGaps(pattern)}. For ${count(pattern.symptoms.sharedGaps)} of them, another stream had the missing numbers`,
    fix: `Use --stream-by ${config.streamBy.join() === 'host' ? 'none' : 'host'}`,
  };
}

/** By how much the number really rises, if it does so evenly and by more than the route expects. */
export function stepOf({ config, now, pattern }: Facts): number | undefined {
  const size = now.samples.evenGaps?.size;
  if (size === undefined || readsProtocol(config) || !hasEvenGaps(pattern) || sharesNumbering(pattern))
    return undefined;
  return (size + 1) * config.seqStep;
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
  if (readsProtocol(config) || !hasGapsEverywhere(pattern)) return undefined;
  return {
    severity: 'warning',
    problem: 'there is a gap after nearly every datagram',
    evidence: describeGaps(pattern),
    fix: 'If the sequence number counts messages or bytes, use --count-field. Otherwise check --seq-field and the network',
  };
}

export function heavyLoss({ recent }: Facts): Verdict | undefined {
  const { lost, expected, forwarded, ms } = recent;
  const numbersPerDatagram = (expected - lost) / Math.max(1, forwarded);
  if (lost < Math.max(DATAGRAMS_OF_HEAVY_LOSS * Math.max(1, numbersPerDatagram), expected * HEAVY_LOSS_SHARE))
    return undefined;
  if (gapsIn(recent) < LEAST_GAPS && lost > expected * LOSS_SHARE_OF_A_JUMP) return undefined;
  return {
    severity: 'warning',
    problem: 'many datagrams never reach reseq',
    evidence: `${count(lost)} of ${count(expected)} sequence numbers (${share(lost, expected)}) in ${duration(ms)} never came, in ${plural(gapsIn(recent), 'gap')}`,
    fix: 'Check the network, and whether the sender skips numbers. A redundant feed or repair can fill real gaps',
  };
}
