export type Content = Node | string;

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const PERCENT = new Intl.NumberFormat('en', { style: 'percent', maximumSignificantDigits: 2 });

function filled<Made extends Element>(
  element: Made,
  attributes: Record<string, string | number>,
  content: Content[],
): Made {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  // Strings become text nodes. Nothing on this page is ever parsed as markup.
  element.append(...content);
  return element;
}

export function html(tag: string, className: string, ...content: Content[]): HTMLElement {
  return filled(document.createElement(tag), className === '' ? {} : { class: className }, content);
}

export function svg(tag: string, attributes: Record<string, string | number>, ...content: Content[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, content);
}

export function table(heading: string[], rows: Content[][]): HTMLElement {
  const row = (tag: string, cells: Content[]): HTMLElement =>
    html('tr', '', ...cells.map((cell) => html(tag, '', cell)));
  return html(
    'table',
    '',
    html('thead', '', row('th', heading)),
    html('tbody', '', ...rows.map((cells) => row('td', cells))),
  );
}

export function count(value: number): string {
  return value < 10_000 ? Math.round(value).toLocaleString('en') : COMPACT.format(value);
}

export function share(part: number, whole: number): string {
  return PERCENT.format(whole === 0 ? 0 : part / whole);
}

export function duration(ms: number): string {
  return ms >= 1000 ? `${Number((ms / 1000).toPrecision(3))} s` : `${Number(ms.toPrecision(3))} ms`;
}
