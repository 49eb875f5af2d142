import type { Command } from 'commander';
import type { Flags } from '../config/layers.js';
import { loadConfig } from '../config/load.js';
import { configSchema } from '../config/schema.js';
import { showConfig } from '../config/show.js';
import { chooseIo } from '../daemon/io.js';
import { print } from './exit.js';
import { addDaemonOptions, addExamples } from './options.js';

export function addCheckCommand(program: Command): void {
  const command = program
    .command('check')
    .description('validate flags, environment and config, and print the settings in force')
    .option('--schema', "print the config file's JSON Schema instead")
    .action(async (flags: Flags) => {
      if (flags.schema) return print(`${JSON.stringify(configSchema(), null, 2)}\n`);
      const config = loadConfig(flags, process.env);
      chooseIo(config.process.io);
      return print(showConfig(config));
    });
  addExamples(addDaemonOptions(command), 'reseq check --config reseq.yaml', 'reseq check --format rtp > reseq.yaml');
}
