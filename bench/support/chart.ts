const WIDTH = 720;
const LABEL_WIDTH = 190;
const BAR_WIDTH = 450;
const ROW_HEIGHT = 24;

export interface BarGroup {
  readonly title: string;
  readonly bars: { label: string; value: number; ours: boolean }[];
}

/** Horizontal bars on one scale. It has its own background, so it reads on light and dark pages. */
export function barChart(groups: BarGroup[], unit: string): string {
  const largest = Math.max(...groups.flatMap(({ bars }) => bars.map(({ value }) => value)));
  const shapes: string[] = [];
  let y = 0;
  for (const { title, bars } of groups) {
    y += ROW_HEIGHT * 1.5;
    shapes.push(`<text x="16" y="${y}" font-weight="bold">${title}</text>`);
    for (const { label, value, ours } of bars) {
      y += ROW_HEIGHT;
      const width = Math.round((value / largest) * BAR_WIDTH);
      shapes.push(
        `<text x="${LABEL_WIDTH - 10}" y="${y}" text-anchor="end">${label}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y - 13}" width="${width}" height="16" fill="${ours ? '#1668c7' : '#9aa4b0'}"/>`,
        `<text x="${LABEL_WIDTH + width + 6}" y="${y}">${Math.round(value)} ${unit}</text>`,
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW_HEIGHT}" font-family="sans-serif" font-size="13" fill="#1c2430">`,
    `<title>${groups.map(({ title }) => title).join('; ')}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
