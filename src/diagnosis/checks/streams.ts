import { count, duration, plural } from '../../page/figures.js';
import { DUPLICATES_OF_A_REDUNDANT_FEED, type Facts, severityOf, type Verdict } from '../check.js';
import { partOf } from '../period.js';

/** A sender that restarts on a new port leaves a few stragglers behind, which look like a rival's. */
const LEAST_RIVAL_DATAGRAMS = 5;
const LEAST_RIVAL_SHARE = 0.01;
/** This many are enough, however busy the route is. */
const MANY_RIVAL_DATAGRAMS = 100;
/** A standby may take over, and hand back. */
const LEAST_TAKEOVERS = 3;
const LEAST_NEW_PORTS = 3;
const LEAST_NEW_PORT_SHARE = 0.5;
const LEAST_REOPENED = 2;
const LEAST_REOPENED_SHARE = 0.1;
/** The advised idle timeout outlasts the loss of two datagrams in a row. */
const SILENCES_TO_OUTLAST = 3;

export function mixedSenders({ config, now, pattern }: Facts): Verdict | undefined {
  const sample = now.samples.rivals;
  const { fromRivals, takeovers } = pattern.symptoms;
  const copies = pattern.dropped.duplicate / DUPLICATES_OF_A_REDUNDANT_FEED;
  const enough = Math.min(MANY_RIVAL_DATAGRAMS, pattern.received * LEAST_RIVAL_SHARE);
  const drops = fromRivals >= Math.max(LEAST_RIVAL_DATAGRAMS, enough, copies);
  if (sample === undefined || (!drops && takeovers < LEAST_TAKEOVERS)) return undefined;
  const harm = drops
    ? `${partOf(fromRivals, pattern)} were dropped for it`
    : `It was reset ${plural(takeovers, 'time')} in ${duration(pattern.ms)}, from one to the other`;
  const parts = ['source', ...config.streamBy.filter((part) => part !== 'host')];
  return {
    severity: drops ? 'error' : 'warning',
    problem: 'several senders share one stream',
    evidence: `Stream ${sample.stream} comes from ${sample.sources.toSorted().join(' and from ')}. ${harm}`,
    fix: `Use --stream-by ${parts.join(',')}`,
  };
}

export function newPorts({ config, now, pattern }: Facts): Verdict | undefined {
  const sample = now.samples.newPorts;
  const datagrams = pattern.symptoms.newPorts;
  if (datagrams < Math.max(LEAST_NEW_PORTS, pattern.received * LEAST_NEW_PORT_SHARE) || sample === undefined)
    return undefined;
  return {
    severity: 'warning',
    problem: 'each datagram comes from a new port, so each is a stream of its own and none is put in order',
    evidence: `${partOf(datagrams, pattern)} came from a new port of ${sample.host}, after a port that had sent only one`,
    fix: `If that is one sender, use --stream-by ${config.streamBy.join(',').replace('source', 'host')}`,
  };
}

/** A value for `--idle-timeout`, if the route's is too short for its senders. */
export function idleTimeoutFor({ now, pattern }: Facts): string | undefined {
  const sample = now.samples.reopened;
  const least = Math.max(LEAST_REOPENED, pattern.received * LEAST_REOPENED_SHARE);
  if (pattern.symptoms.reopened < least || sample === undefined) return undefined;
  const seconds = Math.ceil((sample.silentMs * SILENCES_TO_OUTLAST) / 1000);
  return seconds < 60 ? `${seconds}s` : `${Math.ceil(seconds / 60)}m`;
}

export function idleTimeout(facts: Facts): Verdict | undefined {
  const advised = idleTimeoutFor(facts);
  if (advised === undefined) return undefined;
  const { stream, silentMs } = facts.now.samples.reopened!;
  return {
    severity: 'warning',
    problem: 'a slow stream ends between its datagrams, so its losses and duplicates go unnoticed',
    evidence: `Stream ${stream} was silent for ${duration(silentMs)}, and the idle timeout is ${duration(facts.config.idleTimeout)}`,
    fix: `Use --idle-timeout ${advised}`,
  };
}

export function streamLimit({ now, recent }: Facts): Verdict | undefined {
  const datagrams = recent.dropped.stream_limit;
  if (datagrams === 0) return undefined;
  return {
    severity: severityOf(datagrams, recent),
    problem: 'new streams are refused',
    evidence: `${partOf(datagrams, recent)}. The route has ${plural(now.streams, 'stream')}, and takes ${count(now.maxStreams)}`,
    fix: 'Raise --max-streams or lower --idle-timeout. If there are fewer senders than that, check --stream-by',
  };
}
