import { type Content, html } from './dom.js';
import type { Finding, Status } from './status.js';

function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A line must not break after the dashes of a flag. */
function withFlagsWhole(text: string): Content[] {
  return text.split(/(--[a-z-]{1,20})/).map((part, index) => (index % 2 === 1 ? html('span', 'flag', part) : part));
}

/** The one line that says how the daemon is. */
export function headline({ ready, findings, routes }: Status): HTMLElement {
  const [worst, ...others] = findings;
  if (worst !== undefined) {
    const more = others.length > 0 ? ` (+${others.length} more)` : '';
    return html('span', `banner ${worst.severity}`, `${ready ? '' : 'Stopping. '}${sentence(worst.problem)}${more}`);
  }
  if (!ready) return html('span', 'banner', 'Stopping');
  if (routes.some(({ recent }) => recent.received > 0)) return html('span', 'banner good', 'Healthy');
  const ever = routes.some(({ received }) => received > 0);
  return html('span', 'banner', ever ? 'Nothing has come in the last minute' : 'Waiting for the first datagram');
}

export function findingCard({ route, severity, problem, evidence, fix }: Finding, namesRoute: boolean): HTMLElement {
  return html(
    'section',
    `finding ${severity}`,
    html('h2', '', sentence(problem), ' ', html('small', '', namesRoute ? `${severity} in ${route}` : severity)),
    html('p', 'detail', html('bdi', '', evidence)),
    html('p', '', html('strong', '', 'Fix: '), html('bdi', '', ...withFlagsWhole(fix))),
  );
}
