import type { RouteConfig } from '../config/settings.js';
import { createFormat } from '../formats/registry.js';

const AUTO_MS = 1;
const AUTO_SHARE_OF_TIMEOUT = 0.01;

/** The most that reading in batches may add to a datagram's delay on this route. */
export function batchDelayMsOf(config: RouteConfig): number {
  const { batchDelay, timeout } = config;
  if (dependsOnOrderAcrossSockets(config)) return 0;
  if (batchDelay !== 'auto') return batchDelay;
  if (createFormat(config.format, config).isMarketData) return 0;
  return timeout === 'auto' || timeout === 0 ? AUTO_MS : Math.min(AUTO_MS, timeout * AUTO_SHARE_OF_TIMEOUT);
}

/** A batch is read socket by socket. A stream that does not wait by the clock would give up what the next one holds. */
function dependsOnOrderAcrossSockets({ listen, streamBy, gapTolerance, start, timeout }: RouteConfig): boolean {
  const startsAtOnce = start === 'first' || (start === 'auto' && timeout === 0);
  return listen.length > 1 && !streamBy.includes('listener') && (gapTolerance > 0 || startsAtOnce);
}
