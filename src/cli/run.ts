import type { Command } from 'commander';
import { monotonicMs } from '../clock.js';
import { DEFAULT_PLACE, type Flags } from '../config/layers.js';
import { type Config, loadConfig } from '../config/load.js';
import { misspeltVariables } from '../config/variables.js';
import { Daemon } from '../daemon/daemon.js';
import { EXIT_FAILED, UserError } from '../errors.js';
import { totalsOf } from '../observe/totals.js';
import { sum } from '../sum.js';
import { VERSION } from '../version.js';
import { ProcessHost } from './host.js';
import { addDaemonOptions, addExamples, DAEMON_NOTES } from './options.js';

/** One Ctrl-C comes twice under `npm start`: from the terminal, and passed on by npm. */
const SAME_KEYPRESS_MS = 100;

export function addRunCommand(program: Command): void {
  const command = program
    .command('run', { isDefault: true })
    .description('run the daemon (the default)')
    .action((flags: Flags) => new Service(() => loadConfig(flags, process.env)).run());
  addExamples(
    addDaemonOptions(command).addHelpText('after', `\n${DAEMON_NOTES}`),
    'reseq run --listen udp://0.0.0.0:5000 --to tcp://127.0.0.1:9000 --timeout 50ms',
    'reseq run --format rtp --to udp://127.0.0.1:5004',
    'RESEQ_SEQ_FIELD=header.n reseq run --stream-field device',
  );
}

/** Ties a daemon to the process's signals and exit code. */
class Service {
  readonly #load: () => Config;
  readonly #config: Config;
  readonly #host: ProcessHost;
  readonly #daemon: Daemon;
  /** Start, reloads and shutdown take turns. */
  #work: Promise<unknown> = Promise.resolve();
  #stopAskedMs: number | undefined = undefined;

  constructor(load: () => Config) {
    this.#load = load;
    this.#config = load();
    this.#host = new ProcessHost(this.#config.process.logLevel);
    this.#daemon = new Daemon(this.#config, this.#host, () => this.#onOutputsGone());
  }

  run(): void {
    process.on('uncaughtException', (error) => this.#fail(error));
    process.on('SIGTERM', (signal) => this.#onStopSignal(signal));
    process.on('SIGINT', (signal) => this.#onStopSignal(signal));
    process.on('SIGHUP', () => this.#then(() => this.#reload()));
    this.#then(() => this.#start());
  }

  #then(step: () => Promise<unknown>): void {
    this.#work = this.#work.then(step).catch((error: unknown) => this.#fail(error));
  }

  async #start(): Promise<void> {
    const { path, fileIsEmpty } = this.#config;
    if (fileIsEmpty) this.#host.log.warn({ path }, 'the config file is empty, so it changes no setting');
    for (const warning of misspeltVariables(process.env)) this.#host.log.warn(warning);
    await this.#daemon.start();
    const addresses = await this.#addresses();
    const origins = [...this.#config.origins.routes.values()].flatMap((layer) => Object.values(layer));
    const untouched = origins.every(({ place }) => place === DEFAULT_PLACE);
    const hint = untouched ? 'send it JSON like {"seq":0}, or try: reseq send --jitter 50ms --loss 2%' : undefined;
    this.#host.log.info({ ...addresses, version: VERSION, hint }, 'ready');
  }

  async #reload(): Promise<void> {
    await this.#daemon.reopenFiles();
    if (this.#config.path === undefined) this.#host.log.info('reopening files; there is no config file to reload');
    else if (await this.#daemon.reload(this.#load)) this.#host.log.info(await this.#addresses(), 'reloaded');
  }

  #onStopSignal(signal: NodeJS.Signals): void {
    if (this.#stopAskedMs === undefined) {
      this.#stopAskedMs = monotonicMs();
      this.#host.log.info({ signal }, 'stopping');
      this.#then(() => this.#daemon.withdraw());
      this.#then(() => this.#stop());
    } else if (signal !== 'SIGINT' || !process.stderr.isTTY || monotonicMs() - this.#stopAskedMs > SAME_KEYPRESS_MS) {
      this.#host.log.error({ signal }, 'second signal; exiting without waiting for the outputs');
      void this.#host.exit(EXIT_FAILED);
    }
  }

  #onOutputsGone(): void {
    if (this.#stopAskedMs !== undefined) return;
    this.#stopAskedMs = monotonicMs();
    this.#host.log.info({ cause: 'standard output is closed' }, 'stopping');
    this.#then(() => this.#stop());
  }

  async #stop(): Promise<never> {
    const undelivered = await this.#daemon.stop();
    const { routes } = await this.#daemon.snapshot();
    const kernelDropped = sum(routes.flatMap(({ listeners }) => listeners.map((each) => each.kernelDropped)));
    const totals = totalsOf(
      routes,
      routes.flatMap(({ outputs }) => outputs),
      kernelDropped,
    );
    this.#host.log[undelivered === 0 ? 'info' : 'error']({ ...totals, undelivered }, 'stopped');
    return this.#host.exit(undelivered === 0 ? 0 : EXIT_FAILED);
  }

  async #addresses(): Promise<object> {
    const { routes, io } = await this.#daemon.snapshot();
    const { httpUrl } = this.#daemon;
    return {
      listeners: routes.flatMap(({ listeners }) =>
        listeners.filter(({ role }) => role === undefined).map(({ url }) => url),
      ),
      outputs: routes.flatMap(({ outputs }) => outputs.map(({ url }) => url)),
      status: httpUrl && `${httpUrl}/`,
      metrics: httpUrl && `${httpUrl}/metrics`,
      io,
    };
  }

  #fail(error: unknown): Promise<never> {
    if (error instanceof UserError) this.#host.log.fatal(error.message);
    else this.#host.log.fatal({ err: error }, 'internal error');
    return this.#host.exit(error instanceof UserError ? error.exitCode : EXIT_FAILED);
  }
}
