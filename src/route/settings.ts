import { isDeepStrictEqual } from 'node:util';
import type { RouteConfig } from '../config/settings.js';
import type { Format } from '../formats/format.js';
import type { ResequencerHandler } from '../order/handler.js';
import { Resequencer } from '../order/resequencer.js';
import { Rules } from '../order/rules.js';
import type { StreamMemory } from '../order/stream-memory.js';
import { TimeOrderer } from '../order/time-orderer.js';
import type { Wiring } from './dispatcher.js';

/** The settings that say how datagrams are read and told apart. */
const READING_SETTINGS = [
  'format',
  'seqField',
  'timeField',
  'streamField',
  'countField',
  'seqBits',
  'seqRange',
  'seqStep',
  'streamBy',
  'restart',
] as const;

export function readsAlike(a: RouteConfig, b: RouteConfig): boolean {
  return READING_SETTINGS.every((key) => isDeepStrictEqual(a[key], b[key]));
}

export type Orderer<Item> = Resequencer<Item> | TimeOrderer<Item>;
export type OrdererClass = new <Item>(
  rules: Rules,
  handler: ResequencerHandler<Item>,
  memory: StreamMemory,
) => Orderer<Item>;

export function ordererFor(format: Format): OrdererClass {
  return format.isTimed ? TimeOrderer : Resequencer;
}

export function dataPathsOf({ inlets }: Wiring): number {
  return inlets.filter(({ repairSocket }) => repairSocket?.role === undefined).length;
}

export function rulesOf(config: RouteConfig, format: Format, paths: number): Rules {
  const { timeout, maxTimeout, gapTolerance, start, maxJump, resyncAfter, restart, idleTimeout } = config;
  const durations = {
    timeoutMs: timeout,
    maxTimeoutMs: maxTimeout,
    resyncAfterMs: resyncAfter,
    idleTimeoutMs: idleTimeout,
  };
  return new Rules(
    { ...durations, gapTolerance, start, maxJump, restart, paths, step: config.seqStep },
    format.counter,
  );
}
