import type { Log } from '../log/log.js';
import type { Finding } from '../page/status.js';
import { keyOf } from './diagnose.js';

/** No finding is logged more often than this, however it comes, goes and changes. */
const QUIET_MS = 10_000;
const REMIND_AFTER_MS = 300_000;

export function logFinding(log: Log, { route, kind, output, severity, problem, evidence, fix }: Finding): void {
  log[severity === 'error' ? 'error' : 'warn']({ route, output, finding: kind, evidence, hint: fix }, problem);
}

/** Logs a finding when it appears or its advice changes, now and then while it lasts, and when it has cleared. */
export class FindingLog {
  readonly #log: Log;
  readonly #logged: Map<string, { finding: Finding; atMs: number; cleared: boolean }> = new Map();

  constructor(log: Log) {
    this.#log = log;
  }

  /** Takes all the findings that there are now. */
  update(findings: readonly Finding[], nowMs: number): void {
    const present = new Set(findings.map(keyOf));
    for (const [key, logged] of this.#logged) {
      if (!present.has(key) && !logged.cleared) {
        const { route, output, kind, problem } = logged.finding;
        this.#log.info({ route, output, cleared: kind }, `cleared: ${problem}`);
        logged.cleared = true;
      }
      if (logged.cleared && nowMs - logged.atMs >= QUIET_MS) this.#logged.delete(key);
    }
    for (const finding of findings) {
      const logged = this.#logged.get(keyOf(finding));
      const isNews = logged?.finding.fix !== finding.fix || logged.finding.severity !== finding.severity;
      if (logged !== undefined && nowMs - logged.atMs < (isNews ? QUIET_MS : REMIND_AFTER_MS)) continue;
      this.#logged.set(keyOf(finding), { finding, atMs: nowMs, cleared: false });
      logFinding(this.#log, finding);
    }
  }
}
