import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { BIN, jsonLines, launch, ROOT, range, scratchFolder, until } from '../support/daemon.js';
import { freshRepository, run, testHost } from './support/tools.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const blocksOf = (text, language) =>
  [...text.matchAll(new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``, 'g'))].map(([, code]) => code);
const numbersIn = (terminal) => jsonLines(terminal.bytes()).flatMap(({ type, seq }) => (type === 'data' ? seq : []));
const totalsOf = (terminal) => jsonLines(terminal.errors()).at(-1);

/** A folder in which `reseq` is a command and a package, on a host of its own, where the default ports are free. */
function desk(cwd = scratchFolder()) {
  const host = testHost();
  const commands = scratchFolder();
  symlinkSync(BIN, join(commands, 'reseq'));
  const env = { ...process.env, PATH: `${commands}:${process.env.PATH}` };
  return {
    cwd,
    open(script) {
      const terminal = launch('ip', [...host.before.slice(1), 'bash', '-e', '-c', script], {
        cwd,
        env,
        detached: true,
        stdio: ['ignore', 'pipe', 'pipe'],
      });
      let over = false;
      terminal.exited.then(() => {
        over = true;
      });
      const signal = (name) => over || process.kill(-terminal.child.pid, name);
      onTestFinished(() => void signal('SIGKILL'));
      return { ...terminal, signal };
    },
  };
}

/** Each block in a terminal of its own. The first is the daemon, which is stopped once the last has finished. */
async function play({ open }, [first, ...others]) {
  const daemon = open(first);
  await until(() => expect(daemon.errors()).toContain('"msg":"ready"'));
  const terminals = others.map(open);
  expect(await terminals.at(-1).exited, terminals.at(-1).errors()).toBe(0);
  daemon.signal('SIGINT');
  await Promise.all([daemon, ...terminals].map(({ exited }) => exited));
  return [daemon, ...terminals];
}

test("the README's commands work in a fresh clone", async () => {
  const [install, start, send, check, ...others] = blocksOf(read('README.md'), 'sh');
  const clone = desk(freshRepository(scratchFolder()));
  expect(run('bash', ['-e', '-c', install], { cwd: clone.cwd })).toMatch(/arrival order +output order/);
  const [daemon] = await play(clone, [start, send]);
  const numbers = [
    ...daemon
      .bytes()
      .toString()
      .matchAll(/"type":"data".*?"seq":(\d+)/g),
  ].map(([, seq]) => Number(seq));
  expect(numbers.length).toBeGreaterThan(90);
  expect(numbers).toEqual(numbers.toSorted((a, b) => a - b));
  expect(daemon.errors()).toContain('try: reseq send');
  // The test command is too long to run twice.
  expect([read('.ci/run').includes(check), others]).toEqual([true, []]);
});

const OUTCOMES = {
  'JSON telemetry': ([daemon], cwd) => {
    expect(numbersIn(daemon)).toEqual([0, 1, 2]);
    expect(jsonLines(readFileSync(join(cwd, 'dropped.jsonl')))).toMatchObject([
      { reason: 'duplicate', stream: 'pump' },
    ]);
  },
  RTP: ([daemon]) => expect(totalsOf(daemon).forwarded).toBeGreaterThan(50),
  'A/B market data': ([daemon]) => {
    expect(numbersIn(daemon).length).toBeGreaterThan(97);
    expect(totalsOf(daemon).dropped).toBeGreaterThan(80);
  },
  NetFlow: ([daemon]) => expect(totalsOf(daemon)).toMatchObject({ received: 100, resets: 0, undelivered: 0 }),
  'A consumer in Python': ([, python]) => {
    const lines = python.bytes().toString().trim().split('\n');
    expect(lines[0]).toBe(`0 b'{"seq":0,"stream":0}'`);
    expect(lines).toContain('missing 1');
  },
};

const recipes = read('docs/recipes.md')
  .split('\n## ')
  .slice(1)
  .map((text) => [text.split('\n')[0], text]);

test.each(recipes)('recipe: %s', async (title, text) => {
  const place = desk();
  for (const code of blocksOf(text, 'python')) writeFileSync(join(place.cwd, 'consumer.py'), code);
  const terminals = await play(place, blocksOf(text, 'sh'));
  expect(await terminals[0].exited).toBe(0);
  OUTCOMES[title](terminals, place.cwd);
});

test("the library's examples print what they say", async () => {
  const place = desk();
  mkdirSync(join(place.cwd, 'node_modules'));
  symlinkSync(ROOT, join(place.cwd, 'node_modules/reseq'));
  const examples = blocksOf(read('docs/library.md'), 'js');
  for (const [index, code] of examples.entries()) writeFileSync(join(place.cwd, `${index}.mjs`), code);
  expect([0, 1].map((index) => run('node', [`${index}.mjs`], { cwd: place.cwd }))).toEqual([
    '0\n1\n2\n',
    'gap 0 1\nb 100\n',
  ]);
  const [, reader] = await play(place, [/\/\/ (reseq .*)/.exec(examples[2])[1], 'node 2.mjs', 'reseq send --count 3']);
  expect(reader.bytes().toString()).toBe(
    range(3)
      .map((seq) => `${seq} 20\n`)
      .join(''),
  );
});

test('every link in the docs leads to a file, and to a heading in it', () => {
  const pages = [
    'README.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const anchors = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#:]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const path = file === '' ? page : join(dirname(page), file);
      return existsSync(join(ROOT, path)) && (anchor === undefined || anchors(path).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
