import type { Backlog } from '../containers/backlog.js';
import type { Candidate, Evidence } from './candidate.js';
import type { Entry } from './entry.js';
import type { Match } from './match.js';
import type { Paths } from './paths.js';
import type { Run } from './run.js';
import type { Timing } from './timing.js';

/** A run that the stream has left. It is kept for a while, so that its stragglers and copies are known. */
export interface FormerRun<Item> {
  readonly run: Run<Item>;
  readonly leftMs: number;
  /** The run after it may repeat its content, so equal content does not tell the two apart. */
  readonly repeated: boolean;
}

/** All that `classify` may look at. */
export interface Runs<Item> {
  readonly current: Run<Item>;
  /** The latest first. */
  readonly former: readonly FormerRun<Item>[];
  readonly candidates: readonly Candidate<Item>[];
  /** The current run's datagrams that are set aside as too far ahead. */
  readonly jumped: Backlog<Entry<Item>> | undefined;
  readonly paths: Paths | undefined;
  readonly timing: Timing;
}

/** Where a datagram goes. */
export type Decision<Item> =
  | { readonly kind: 'current' }
  /** To the current run, but so far ahead that it must wait for another to confirm it. */
  | { readonly kind: 'jump' }
  /** Without `of`, these two are from the counter's last lap. */
  | { readonly kind: 'copy'; readonly of?: Run<Item> | Candidate<Item>; readonly match: Match }
  | { readonly kind: 'late'; readonly of?: Run<Item>; readonly match: Match }
  /** It joins a candidate, or with none given begins one. */
  | {
      readonly kind: 'candidate';
      readonly candidate?: Candidate<Item>;
      readonly evidence: Evidence;
      readonly match: Match;
    }
  /** It has a number of this candidate with yet other content, so the candidate's run is over. */
  | { readonly kind: 'supersedes'; readonly candidate: Candidate<Item> }
  /** It is data from after the sender said that its stream ends. */
  | { readonly kind: 'new-stream' };

export function copyOf<Item>(of: Run<Item> | Candidate<Item>, match: Match): Decision<Item> {
  return { kind: 'copy', of, match };
}
