import { count, html, share, table } from './dom.js';
import { delayChart } from './histogram.js';
import type { OutputStatus, RouteStatus } from './status.js';

export interface Earlier {
  readonly route: RouteStatus;
  readonly secondsAgo: number;
}

export function routeCard(route: RouteStatus, earlier: Earlier | undefined, bucketsMs: readonly number[]): HTMLElement {
  const growth = (read: (each: RouteStatus) => number): number =>
    earlier ? Math.max(0, read(route) - read(earlier.route)) : 0;
  const rate = (read: (each: RouteStatus) => number): string =>
    earlier ? `${count(growth(read) / earlier.secondsAgo)}/s` : '–';
  const dropped = (each: RouteStatus): number =>
    Object.values(each.dropped).reduce((sum, datagrams) => sum + datagrams, each.kernelDropped);
  const reasons = Object.entries({ ...route.dropped, kernel: route.kernelDropped }).filter(
    ([, datagrams]) => datagrams > 0,
  );
  const tiles = [
    tile(
      'In',
      rate((each) => each.received),
      `${count(route.received)} in all`,
    ),
    tile(
      'Out',
      rate((each) => each.forwarded),
      `${share(route.reordered, route.forwarded)} put back in order`,
    ),
    tile(
      'Lost',
      share(route.lost, route.expected),
      `${count(route.lost)} numbers, now ${rate((each) => each.lost)}`,
      growth((each) => each.lost) > 0,
    ),
    tile(
      'Dropped',
      rate(dropped),
      reasons.map(([reason, datagrams]) => `${count(datagrams)} ${reason}`).join(', ') || 'none',
      growth((each) => dropped(each) - each.dropped.duplicate!) > 0,
    ),
    tile('Held', count(route.heldDatagrams), 'datagrams'),
    tile('Streams', count(route.streams), 'under way'),
  ];
  const delays = html(
    'div',
    '',
    html('h3', '', 'Reorder delay ', html('small', '', 'since the start, log scales')),
    ...delayChart(route, bucketsMs),
  );
  const outputs = html(
    'div',
    '',
    html('h3', '', 'Outputs'),
    table(['Output', 'State', 'Sent', 'Queued', 'Dropped'], route.outputs.map(outputRow)),
  );
  const heading = html('h2', '', route.name, ' ', html('small', '', route.listeners.join(', ')));
  return html('section', 'route', heading, html('dl', 'tiles', ...tiles), html('div', 'columns', delays, outputs));
}

function tile(label: string, value: string, detail: string, alarming: boolean = false): HTMLElement {
  return html(
    'div',
    '',
    html('dt', '', label),
    html('dd', alarming ? 'value bad' : 'value', value),
    html('dd', 'detail', detail),
  );
}

function outputRow({
  label,
  up,
  sent,
  dropped,
  queuedDatagrams,
  queuedBytes,
  queueLimitBytes,
}: OutputStatus): (Node | string)[] {
  return [
    label,
    html('span', up ? 'good' : 'bad', up ? 'up' : 'down'),
    count(sent),
    queuedDatagrams === 0 ? '0' : `${count(queuedDatagrams)} (${share(queuedBytes, queueLimitBytes)})`,
    html('span', dropped > 0 ? 'bad' : '', count(dropped)),
  ];
}
