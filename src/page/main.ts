import { count, html, table } from './dom.js';
import { routeCard } from './route-card.js';
import type { Status } from './status.js';

const POLL_MS = 1000;
const GIVE_UP_MS = 5000;
const STREAMS_SHOWN = 10;
const MEASURES = ['received', 'lost', 'late', 'held'] as const;

interface StreamsPage {
  readonly total: number;
  readonly streams: ({ route: string; stream: string } & Record<(typeof MEASURES)[number], number>)[];
}

const sort = document.querySelector('select')!;
let earlier: Status | undefined;

function fill(id: string, ...content: (Node | string)[]): void {
  document.getElementById(id)!.replaceChildren(...content);
}

/** Paths are relative, so that the page also works behind a proxy's prefix. */
async function get<Reply>(path: string): Promise<Reply> {
  const response = await fetch(path, { signal: AbortSignal.timeout(GIVE_UP_MS) });
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return (await response.json()) as Reply;
}

function showStatus(status: Status): void {
  const secondsAgo = status.uptimeSeconds - (earlier?.uptimeSeconds ?? Infinity);
  const cards = status.routes.map((route) => {
    const before = secondsAgo > 0 ? earlier?.routes.find(({ name }) => name === route.name) : undefined;
    return routeCard(route, before && { route: before, secondsAgo }, status.bucketsMs);
  });
  const minutes = Math.floor(status.uptimeSeconds / 60);
  earlier = status;
  fill('routes', ...cards);
  fill('state', html('span', status.ready ? 'good' : 'bad', status.ready ? 'ready' : 'stopping'));
  fill('about', `${status.version} · ${status.io} I/O · up ${Math.floor(minutes / 60)} h ${minutes % 60} min`);
}

function showStreams({ total, streams }: StreamsPage): void {
  const rows = streams.map((row) => [
    html('bdi', '', row.stream, ' ', html('small', '', row.route)),
    ...MEASURES.map((measure) => count(row[measure])),
  ]);
  fill('shown', `${rows.length} of ${count(total)}`);
  fill(
    'streams',
    total === 0
      ? html('p', 'detail', 'No stream is under way.')
      : table(['Stream', 'Received', 'Lost', 'Late', 'Held'], rows),
  );
}

async function poll(): Promise<void> {
  try {
    // Leaves alone a page that nobody sees, and text that someone is about to copy.
    if (document.hidden || getSelection()?.isCollapsed === false) return;
    showStatus(await get<Status>('status'));
    showStreams(await get<StreamsPage>(`streams?sort=${sort.value}&limit=${STREAMS_SHOWN}`));
    document.body.classList.remove('stale');
  } catch {
    fill('state', html('span', 'bad', 'no answer from the daemon'));
    document.body.classList.add('stale');
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

void poll();
