import { EXIT_FAILED, UserError } from '../errors.js';
import { inertText } from '../text.js';

/** Reports a failure as plain text. Only a bug gets a stack trace. */
export function reportFailure(error: unknown): number {
  if (!(error instanceof UserError)) throw error;
  process.stderr.write(`reseq: ${error.message.split('\n').map(inertText).join('\n')}\n`);
  return error.exitCode;
}

export function warn(message: string): void {
  process.stderr.write(`reseq: warning: ${inertText(message)}\n`);
}

/** Writes to standard output; a reader that has gone, such as `head`, is no error. */
export function print(text: string): Promise<void> {
  process.stdout.once('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE')
      process.exitCode = reportFailure(new UserError(`cannot write: ${error.message}`, EXIT_FAILED));
  });
  return new Promise((resolve) => process.stdout.write(text, () => resolve()));
}
