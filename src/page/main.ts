import { html, table } from './dom.js';
import { count, duration } from './figures.js';
import { findingCard, headline } from './findings.js';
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
const search = document.querySelector('input')!;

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
  fill('state', headline(status));
  fill('about', `${status.version} · ${status.io} I/O · up ${duration(Math.round(status.uptimeSeconds) * 1000)}`);
  fill('findings', ...status.findings.map((finding) => findingCard(finding, status.routes.length > 1)));
  const rank = (name: string): number => status.findings.findIndex(({ route }) => route === name) + 1 || Infinity;
  const sickFirst = status.routes.toSorted((a, b) => rank(a.name) - rank(b.name) || 0);
  fill('routes', ...sickFirst.map((route) => routeCard(route, status.bucketsMs)));
}

function streamsPath(): string {
  return `streams?${new URLSearchParams({ sort: sort.value, limit: String(STREAMS_SHOWN), match: search.value.trim() })}`;
}

async function showStreams(): Promise<void> {
  const path = streamsPath();
  const { total, streams } = await get<StreamsPage>(path);
  // The user has typed on meanwhile.
  if (path !== streamsPath()) return;
  const rows = streams.map((row) => [
    html('bdi', '', row.stream, ' ', html('small', '', row.route)),
    ...MEASURES.map((measure) => count(row[measure])),
  ]);
  const none = search.value.trim() === '' ? 'There is no active stream.' : 'No stream has that in its name.';
  fill('shown', `${rows.length} of ${count(total)}, with their totals`);
  fill(
    'streams',
    total === 0 ? html('p', 'detail', none) : table(['Stream', 'Received', 'Lost', 'Late', 'Held'], rows),
  );
}

async function poll(): Promise<void> {
  try {
    // Leaves alone a page that nobody sees, and text that someone is about to copy.
    if (document.hidden || getSelection()?.isCollapsed === false) return;
    showStatus(await get<Status>('status'));
    await showStreams();
    document.body.classList.remove('stale');
  } catch {
    fill('state', html('span', 'banner error', 'No answer from the daemon'));
    document.body.classList.add('stale');
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

// A failure shows at the next poll.
for (const control of [sort, search]) control.addEventListener('input', () => void showStreams().catch(() => {}));
void poll();
