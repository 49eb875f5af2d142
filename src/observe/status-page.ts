import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import type { Status } from '../page/status.js';
import { BUCKETS_MS } from '../route/stats.js';
import { sum } from '../sum.js';
import { VERSION } from '../version.js';
import type { Endpoint, Reply } from './http-server.js';
import type { Snapshot } from './snapshot.js';

const PAGE_FOLDER = new URL('../page/', import.meta.url);
const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' };

/** The page's files are read once, so no request ever names a path on disk. */
export function pageEndpoints(): [string, Endpoint][] {
  const names = readdirSync(PAGE_FOLDER).filter((name) => extname(name) in TYPES);
  return names.map((name) => {
    const reply = { type: `${TYPES[extname(name)]}; charset=utf-8`, body: readFileSync(new URL(name, PAGE_FOLDER)) };
    return [name === 'index.html' ? '/' : `/page/${name}`, { reply: (): Reply => reply }];
  });
}

export function statusOf({ io, routes }: Snapshot, ready: boolean): Status {
  return {
    version: VERSION,
    io,
    ready,
    uptimeSeconds: process.uptime(),
    bucketsMs: BUCKETS_MS,
    routes: routes.map(
      ({
        name,
        received,
        forwarded,
        reordered,
        lost,
        expected,
        dropped,
        heldDatagrams,
        streams,
        timeoutMs,
        ...route
      }) => ({
        ...{ name, received, forwarded, reordered, lost, expected, dropped, heldDatagrams, streams, timeoutMs },
        listeners: route.listeners.map(({ url }) => url),
        kernelDropped: sum(route.listeners.map(({ kernelDropped }) => kernelDropped)),
        reorderDelay: route.reorderDelay.counts,
        outputs: route.outputs.map(({ label, up, sent, queuedDatagrams, queuedBytes, queueLimitBytes, ...output }) => ({
          ...{ label, up, sent, queuedDatagrams, queuedBytes, queueLimitBytes },
          dropped: sum(Object.values(output.dropped)),
        })),
      }),
    ),
  };
}
