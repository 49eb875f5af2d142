import { whole } from './figures.js';

const [WIDTH, HEIGHT] = [760, 380];
const [LEFT, RIGHT, TOP, BOTTOM] = [60, 540, 50, 320];
const COLOURS = ['#1668c7', '#4aa3df', '#2e9e6b', '#c7541b', '#6b7480'];

export interface Line {
  readonly label: string;
  readonly points: { x: number; percent: number }[];
}

/** Percentages over a logarithmic axis. It has its own background, so it reads on light and dark pages. */
export function lineChart(title: string, axis: string, ticks: number[], lines: Line[]): string {
  const across = (x: number): number =>
    Math.round(LEFT + ((RIGHT - LEFT) * Math.log(x / ticks[0]!)) / Math.log(ticks.at(-1)! / ticks[0]!));
  const down = (percent: number): number => Math.round(BOTTOM - ((BOTTOM - TOP) * percent) / 100);
  const grid = [0, 25, 50, 75, 100].flatMap((percent) => [
    `<path d="M${LEFT} ${down(percent)}H${RIGHT}" stroke="#dde2e8"/>`,
    `<text x="${LEFT - 8}" y="${down(percent) + 4}" text-anchor="end">${percent}%</text>`,
  ]);
  const drawn = lines.flatMap(({ label, points }, index) => [
    `<polyline fill="none" stroke-width="2.5" stroke="${COLOURS[index]}" points="${points.map(({ x, percent }) => `${across(x)},${down(percent)}`).join(' ')}"/>`,
    ...points.map(
      ({ x, percent }) => `<circle r="3.5" fill="${COLOURS[index]}" cx="${across(x)}" cy="${down(percent)}"/>`,
    ),
    `<rect x="${RIGHT + 30}" y="${TOP + index * 24}" width="16" height="4" fill="${COLOURS[index]}"/>`,
    `<text x="${RIGHT + 54}" y="${TOP + index * 24 + 7}">${label}</text>`,
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" font-family="sans-serif" font-size="13" fill="#1c2430">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="${LEFT}" y="26" font-weight="bold">${title}</text>`,
    ...grid,
    ...ticks.map((x) => `<text x="${across(x)}" y="${BOTTOM + 20}" text-anchor="middle">${whole(x)}</text>`),
    `<text x="${(LEFT + RIGHT) / 2}" y="${BOTTOM + 44}" text-anchor="middle">${axis}</text>`,
    ...drawn,
    '</svg>\n',
  ].join('\n');
}
