import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseArrivals, parseOutput, play } from '../support/timeline.js';

const page = readFileSync(new URL('../../docs/ordering.md', import.meta.url), 'utf8');
const examples = [...page.matchAll(/^\| (.+?) +\| `(.+@.+?)` +\| `(.+@.+?)` +\|$/gm)].map((row) => row.slice(1));

test('the page has its examples', () => expect(examples.length).toBeGreaterThan(15));

test.each(examples)('docs/ordering.md: %s', (_name, arrivals, expected) => {
  const paths = arrivals.includes('b:') ? 2 : 1;
  expect(play({ paths }, parseArrivals(arrivals)).lines).toEqual(parseOutput(expected));
});
