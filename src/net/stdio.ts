export const STDOUT_FD = 1;

/** Node writes to a terminal synchronously, so Ctrl-S would stop the daemon. It has no public switch for that. */
export function withoutBlocking(stream: NodeJS.WriteStream): NodeJS.WriteStream {
  if (stream.isTTY) (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(false);
  return stream;
}
