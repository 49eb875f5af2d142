import type { Environment } from './layers.js';
import { environmentNameOf, PROCESS_SETTINGS, ROUTE_SETTINGS } from './settings.js';
import { nearest } from './values.js';

const PREFIX = 'RESEQ_';
const KNOWN = [...Object.keys({ ...ROUTE_SETTINGS, ...PROCESS_SETTINGS }), 'config'].map((key) =>
  environmentNameOf(key).slice(PREFIX.length),
);

/** Warnings for near misses only: Kubernetes sets RESEQ_PORT and the like for a Service named reseq. */
export function misspeltVariables(environment: Environment): string[] {
  return Object.keys(environment).flatMap((name) => {
    const meant = name.toUpperCase().startsWith(PREFIX) ? nearest(name.slice(PREFIX.length), KNOWN) : undefined;
    if (meant === undefined || name === PREFIX + meant) return [];
    return `the environment variable ${name} is not known, and is ignored. Did you mean ${PREFIX}${meant}?`;
  });
}
