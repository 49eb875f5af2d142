import { setTimeout as delay } from 'node:timers/promises';
import { levels } from 'pino';
import { withoutBlocking } from '../net/stdio.js';
import { inertJson, inertText } from '../text.js';

const MAX_WAITING_BYTES = 2 ** 20;
const LAST_WORDS_MS = 250;

/** Standard error as a log's destination. If it is blocked or broken, lines are dropped and counted. */
export class StderrLines {
  dropped: number = 0;
  readonly #stream: NodeJS.WriteStream = withoutBlocking(process.stderr).on('error', () => {});

  readonly write = (line: string): void => {
    if (this.#stream.writableLength > MAX_WAITING_BYTES) {
      this.dropped++;
      return;
    }
    this.#stream.write(this.#stream.isTTY ? readable(line) : inertJson(line), (error) => {
      if (error) this.dropped++;
    });
  };

  async flush(): Promise<void> {
    if (this.#stream.writableLength === 0) return;
    await Promise.race([new Promise((resolve) => this.#stream.write('', resolve)), delay(LAST_WORDS_MS)]);
  }
}

export function readable(line: string): string {
  const { level, time, msg, pid: _pid, evidence, hint, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const pairs = Object.entries(fields).map(([key, value]) => `${key}=${plain(value)}`);
  const label = levels.labels[level as number]!.toUpperCase().padEnd(5);
  const head = `${new Date(time as number).toTimeString().slice(0, 8)} ${label} ${msg}`;
  const notes = [evidence, hint].flatMap((note) => (note === undefined ? [] : `${' '.repeat(15)}${note}`));
  const lines = [[head, ...pairs].join('  '), ...notes];
  return `${lines.map(inertText).join('\n')}\n`;
}

function plain(value: unknown): string {
  if (Array.isArray(value)) return value.map(plain).join(',');
  return typeof value === 'string' && /^\S+$/.test(value) ? value : JSON.stringify(value);
}
