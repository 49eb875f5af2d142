// Traffic for the diagnosis, as rows of `[atMs, payload, where]`.
import { seededRandom } from '../../src/traffic/random.js';
import { range } from '../support/daemon.js';
import { json } from '../support/peers.js';
import { virtualRoute } from '../support/route.js';

export function stream({ count = 1000, everyMs = 10, jitterMs = 0, loss = 0, fromMs = 0, seed = 1, ...rest } = {}) {
  const { make = json, where = () => ({}) } = rest;
  const random = seededRandom(seed);
  return range(count).flatMap((index) =>
    random() < loss ? [] : [[fromMs + index * everyMs + random() * jitterMs, make(index), where(index)]],
  );
}

/** Looks once a second, as the daemon does. `ever` has each kind that was found at any time. */
export function watched(flags, rows, listeners = 1) {
  const route = virtualRoute(flags, { listeners });
  const ever = new Set();
  const look = () => {
    const findings = route.findings();
    for (const { kind } of findings) ever.add(kind);
    return findings;
  };
  let lookMs = 1000;
  const lookUntil = (untilMs) => {
    for (; lookMs <= untilMs; lookMs += 1000) {
      route.clock.runUntil(lookMs);
      look();
    }
  };
  for (const [atMs, payload, where] of rows.toSorted(([a], [b]) => a - b)) {
    lookUntil(atMs);
    route.receive(payload, { atMs, ...where });
  }
  lookUntil(route.clock.nowMs + 3000);
  return { ...route, last: look(), ever: [...ever], lookUntil, look };
}
