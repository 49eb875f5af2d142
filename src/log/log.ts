import { type Logger, pino } from 'pino';

export type Log = Logger;

/** A logger that hands each finished JSON line to `write`. */
export function createLog(level: string, write: (line: string) => void): Log {
  return pino({ level, base: { pid: process.pid } }, { write });
}
