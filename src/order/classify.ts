import { inCandidate, toNearestCandidate } from './classify-candidates.js';
import { inFormerRun } from './classify-former.js';
import type { Counter } from './counter.js';
import { copyOf, type Decision, type Runs } from './decision.js';
import type { Entry } from './entry.js';
import { evidenceOfRestart } from './evidence.js';
import { type Match, matchInBacklog, matchInRun } from './match.js';
import { pathGoesOn, pathIsBehind } from './path-marks.js';
import type { Run } from './run.js';
import { distance } from './seq.js';

const CURRENT = { kind: 'current' } as const;
const JUMP = { kind: 'jump' } as const;
const NEW_STREAM = { kind: 'new-stream' } as const;

/**
 * Says which run a datagram belongs to. Neither this nor anything that it calls changes anything.
 * The entry must be placed in the current run.
 *
 * Former runs and candidates are asked first, because each claims only what clearly is its own.
 */
export function classify<Item>(entry: Entry<Item>, runs: Runs<Item>): Decision<Item> {
  const match = matchInRun(runs.current, entry, entry.position);
  const decision =
    (runs.former.length > 0 ? inFormerRun(entry, match, runs) : undefined) ??
    (runs.candidates.length > 0 ? inCandidate(entry, match, runs) : undefined) ??
    (match.kind === 'open' ? ahead(entry, runs) : behind(entry, match, runs));
  return runs.current.closed && isDataAfterEnd(entry, decision, runs) ? NEW_STREAM : decision;
}

function ahead<Item>(entry: Entry<Item>, { current, jumped, paths, timing }: Runs<Item>): Decision<Item> {
  if (jumped !== undefined && !current.expectsSoon(entry)) {
    const match = matchInBacklog(jumped, entry, entry.position);
    if (match.kind === 'same') return copyOf(current, match);
  }
  const { maxJump, counter } = timing.rules;
  if (distance(current.frontier, entry.position) <= maxJump) return CURRENT;
  return (paths !== undefined && counter.wraps ? inLastLap(entry, current, counter) : undefined) ?? JUMP;
}

/** A path that lags by more than half a lap seems to be ahead. */
function inLastLap<Item>(entry: Entry<Item>, current: Run<Item>, counter: Counter): Decision<Item> | undefined {
  const position = counter.lapBefore(entry.position);
  const match = matchInRun(current, entry, position);
  if (match.kind === 'same') return match.path === entry.path ? undefined : { kind: 'copy', match };
  const justMissed =
    match.kind === 'missed' && Math.min(match.gapSize, Math.abs(distance(position, current.start))) <= current.reach;
  return justMissed ? { kind: 'late', match } : undefined;
}

function behind<Item>(entry: Entry<Item>, match: Match, runs: Runs<Item>): Decision<Item> {
  const { current, timing } = runs;
  const evidence = evidenceOfRestart(entry, match, runs);
  if (evidence !== undefined) return toNearestCandidate(entry, evidence, match, runs);
  const late =
    match.kind === 'forgotten' ? !pathGoesOn(entry, entry.position, current, timing) : match.kind === 'missed';
  return { kind: late ? 'late' : 'copy', of: current, match };
}

function isDataAfterEnd<Item>(entry: Entry<Item>, decision: Decision<Item>, { current, timing }: Runs<Item>): boolean {
  if (entry.ends || entry.isHeartbeat || entry.repaired || decision.kind === 'copy') return false;
  if (decision.kind === 'current' || decision.kind === 'jump') return true;
  if (decision.kind === 'candidate' && decision.evidence === 'new') return true;
  return entry.position < current.start && !pathIsBehind(entry, current, timing);
}
