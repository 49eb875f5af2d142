import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import type { Endpoint, Reply } from './http-server.js';

const PAGE_FOLDER = new URL('../page/', import.meta.url);
const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' };

/** The page's files are read once, so no request ever names a path on disk. */
export function pageEndpoints(): [string, Endpoint][] {
  const names = readdirSync(PAGE_FOLDER).filter((name) => extname(name) in TYPES);
  return names.map((name) => {
    const reply = { type: `${TYPES[extname(name)]}; charset=utf-8`, body: readFileSync(new URL(name, PAGE_FOLDER)) };
    return [name === 'index.html' ? '/' : `/page/${name}`, { reply: (): Reply => reply }];
  });
}
