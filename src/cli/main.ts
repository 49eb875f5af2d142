import { Command, CommanderError } from 'commander';
import { advise } from '../config/values.js';
import { EXIT_USAGE, UserError } from '../errors.js';
import { VERSION } from '../version.js';
import { addAnalyzeCommand } from './analyze.js';
import { addCheckCommand } from './check.js';
import { addDemoCommand } from './demo.js';
import { reportFailure } from './exit.js';
import { addHealthCommand } from './health.js';
import { addDaemonOptions, addExamples } from './options.js';
import { addReplayCommand } from './replay.js';
import { addRunCommand } from './run.js';
import { addSendCommand } from './send.js';
import { tuneV8 } from './v8-flags.js';

function createProgram(): Command {
  const program = new Command('reseq')
    .description('Puts UDP datagrams back in order by their counter, and forwards them over TCP or UDP.')
    .version(VERSION)
    .exitOverride()
    .showHelpAfterError('Try reseq --help');
  addRunCommand(program);
  addCheckCommand(program);
  addSendCommand(program);
  addDemoCommand(program);
  addReplayCommand(program);
  addAnalyzeCommand(program);
  addHealthCommand(program);
  // `run` is the default command, so its flags belong in the first help that a user sees.
  program.addHelpText('after', () => {
    const help = addDaemonOptions(new Command().helpOption(false)).helpInformation();
    return `${help.slice(help.indexOf('\n') + 1)}\nEach is also a variable (RESEQ_GAP_TOLERANCE) and a config key (gapTolerance).`;
  });
  return addExamples(
    program,
    'reseq demo',
    'reseq --listen udp://0.0.0.0:5000 --to tcp://127.0.0.1:9000 --timeout 50ms',
    'reseq --format rtp --to udp://127.0.0.1:5004',
    'reseq --config reseq.yaml',
  );
}

export async function main(words: string[]): Promise<void> {
  tuneV8();
  const program = createProgram();
  try {
    const [first = '-'] = words;
    const names = [...program.commands.map((command) => command.name()), 'help'];
    if (!first.startsWith('-') && !names.includes(first))
      throw new UserError(`unknown command "${first}". ${advise(first, names)}`);
    await program.parseAsync(words, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
    else process.exitCode = reportFailure(error);
  }
}
