// The entry point of a worker thread: a shard that is driven by messages.
import { parentPort, workerData } from 'node:worker_threads';
import { UserError } from '../errors.js';
import { createLog } from '../log/log.js';
import { chooseIo } from './io.js';
import { Shard } from './shard.js';
import type { Call, WorkerMessage, WorkerSetup } from './worker-protocol.js';

const { index, io, logLevel } = workerData as WorkerSetup;
const post = (message: WorkerMessage): void => parentPort!.postMessage(message);
const shard = new Shard(chooseIo(io).io, createLog(logLevel, (line) => post({ line })).child({ worker: index }));

parentPort!.on('message', async ({ id, method, argument }: Call) => {
  try {
    post({ id, result: await shard[method](argument as never) });
  } catch (error) {
    // Anything else is a bug, and ends the thread and with it the process.
    if (!(error instanceof UserError)) throw error;
    post({ id, failure: error.message, exitCode: error.exitCode });
  }
});
