import { execSync } from 'node:child_process';

/** Socket tests run bin/reseq.js, which must not be older than the source. */
export function setup() {
  execSync('npm run --silent build', { stdio: 'inherit' });
}
