import { duration, plural } from '../../page/figures.js';
import type { Facts, Verdict } from '../check.js';
import { gapsIn } from './gaps.js';

const LEAST_GAPS = 5;

/** Losses on a listener that asks for resends, of which most stay lost. */
export function repairFails({ config, recent }: Facts): Verdict | undefined {
  const listener = config.listen.find(({ rist, nack }) => rist !== undefined || nack !== undefined);
  const { requests, repaired } = recent.repair;
  if (listener === undefined || gapsIn(recent) < Math.max(LEAST_GAPS, repaired.resend + repaired.fec)) return undefined;
  const hearsSender = recent.repair.packets.rtcp > 0 || listener.rist === undefined;
  const losses = `${plural(gapsIn(recent), 'gap')} stayed open in ${duration(recent.ms)}`;
  const where = listener.rist
    ? 'the sender keeps datagrams for longer than a round trip (?buffer= on a sending reseq)'
    : '?nack= names the RTCP port of the sender';
  return {
    severity: 'warning',
    problem: 'lost datagrams are not resent',
    evidence: hearsSender
      ? `${losses}. reseq made ${plural(requests, 'request')}, and got ${plural(repaired.resend, 'resend')} in time`
      : `${losses}. No RTCP has come from the sender, so it cannot be asked`,
    fix: hearsSender
      ? `Check that ${where}, and that --timeout lasts four round trips`
      : `Let the sender reach UDP port ${listener.port + 1} as well`,
  };
}
