import { get } from 'node:http';
import type { Command } from 'commander';
import type { Flags } from '../config/layers.js';
import { loadProcessConfig } from '../config/load.js';
import { PROCESS_SETTINGS } from '../config/settings.js';
import { EXIT_FAILED, messageOf, UserError } from '../errors.js';
import { hostAndPort } from '../net/host.js';
import { print } from './exit.js';
import { addConfigOption, addExamples, addOptions } from './options.js';

const TIMEOUT_MS = 3000;
const LOOPBACK_OF: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export function addHealthCommand(program: Command): void {
  const command = program.command('health').description('exit 0 if the daemon at --metrics is ready').action(health);
  addOptions(addConfigOption(command), { metrics: PROCESS_SETTINGS.metrics });
  addExamples(command, 'reseq health', 'reseq health --metrics 127.0.0.1:9100');
}

async function health(flags: Flags): Promise<void> {
  const { metrics } = loadProcessConfig(flags, process.env);
  if (metrics === 'off') throw new UserError('metrics is off, so there is nothing to ask. Give the daemon an address');
  const url = `http://${hostAndPort(LOOPBACK_OF[metrics.host] ?? metrics.host, metrics.port)}/readyz`;
  const status = await new Promise((resolve, reject) => {
    get(url, { agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) }, (response) => {
      resolve(response.statusCode);
      response.destroy();
    }).on('error', reject);
  }).catch((error: unknown) => {
    throw new UserError(`no answer from ${url}: ${messageOf(error)}. Is the daemon running there?`, EXIT_FAILED);
  });
  if (status !== 200) throw new UserError(`not ready: ${url} answered ${status}`, EXIT_FAILED);
  await print('ready\n');
}
