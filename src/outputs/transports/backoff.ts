const FIRST_MS = 50;
const LONGEST_MS = 2000;

/** Retries ever more slowly, with jitter so that many daemons do not come back in step. */
export class Backoff {
  #failures: number = 0;
  #timer: NodeJS.Timeout | undefined = undefined;

  retry(attempt: () => void): void {
    const ceilingMs = Math.min(FIRST_MS * 2 ** this.#failures++, LONGEST_MS);
    this.cancel();
    this.#timer = setTimeout(attempt, (ceilingMs * (1 + Math.random())) / 2);
  }

  reset(): void {
    this.#failures = 0;
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}
