import type { Backlog } from '../containers/backlog.js';
import type { Entry } from './entry.js';
import type { Missed } from './history.js';
import type { Run } from './run.js';
import { distance, plus, type Seq } from './seq.js';
import { ENOUGH_DATAGRAMS } from './thresholds.js';
import type { Timing } from './timing.js';

/** What one run knows of a datagram's number. */
export type Match =
  /** The run has not had it, and still could. */
  | { readonly kind: 'open' }
  /** It had the number over `path`, with the same content or with other. */
  | { readonly kind: 'same' | 'other'; readonly path: number }
  /** It gave the number up, or began above it. */
  | Missed
  | { readonly kind: 'forgotten' };

const OPEN: Match = { kind: 'open' };

export function matchInRun<Item>(run: Run<Item>, entry: Entry<Item>, position: Seq): Match {
  if (position >= run.frontier) return OPEN;
  if (position >= run.next || plus(position, entry.count) > run.next) return matchInBacklog(run.held, entry, position);
  if (position < run.start) return { kind: 'missed', overtakenMs: run.progress.startedMs, gapSize: Infinity };
  const past = run.history.recall(distance(position, run.next));
  return past.kind === 'delivered' ? compare(entry, past.fingerprint, past.path) : past;
}

export function matchInBacklog<Item>(backlog: Backlog<Entry<Item>>, entry: Entry<Item>, position: Seq): Match {
  // A sender may repeat a heartbeat, and each one goes out.
  if (entry.isHeartbeat) return OPEN;
  const lower = backlog.below(position, entry.count);
  if (lower === undefined || lower.end < plus(position, entry.count)) return OPEN;
  return compare(entry, lower.fingerprint >>> 0, lower.path);
}

/** Whether the datagram was given up lately, and nearly alone. A wide gap is an outage, not a few slow datagrams. */
export function mayStraggle(entry: Entry<unknown>, match: Match, timing: Timing): boolean {
  if (match.kind !== 'missed' || entry.arrivalMs - match.overtakenMs >= timing.stragglingMs) return false;
  return match.gapSize <= ENOUGH_DATAGRAMS * (entry.count || 1);
}

function compare(entry: Entry<unknown>, fingerprint: number, path: number): Match {
  // A heartbeat borrows the number of the data after it, so its content says nothing.
  return { kind: entry.isHeartbeat || fingerprint === entry.fingerprint >>> 0 ? 'same' : 'other', path };
}
