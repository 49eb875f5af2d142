import { DEFAULT_PLACE, type Environment, type Flags, type Layer } from '../config/layers.js';
import { loadOneRoute } from '../config/load.js';
import type { RouteConfig } from '../config/settings.js';
import { FORMAT_NAMES } from '../formats/registry.js';

/** Route settings, written as on the command line. */
export type Guess = Partial<Record<keyof RouteConfig, string>>;

export interface Loaded {
  readonly route: RouteConfig;
  readonly origins: Layer;
}

/** What the user has set, in flags, variables or a file. A guess may add to that, but changes none of it. */
export class Given {
  /** Undefined if it is to be found. */
  readonly format: string | undefined;
  readonly #flags: Flags;
  readonly #environment: Environment;
  readonly #keys: string[];

  /** Throws the user's mistake, if the settings are wrong under every format. */
  constructor(flags: Flags, environment: Environment) {
    this.#flags = flags;
    this.#environment = environment;
    const asGiven = this.#tryToLoad({});
    const underSomeFormat = asGiven ?? FORMAT_NAMES.map((format) => this.#tryToLoad({ format })).find(Boolean);
    const { origins, route } = underSomeFormat ?? loadOneRoute(flags, environment);
    const named = flags.format !== undefined || (asGiven !== undefined && origins.format!.place !== DEFAULT_PLACE);
    this.format = named ? route.format : undefined;
    this.#keys = Object.keys(origins).filter((key) => key !== 'format' && origins[key]!.place !== DEFAULT_PLACE);
  }

  has(key: keyof RouteConfig): boolean {
    return this.#keys.includes(key);
  }

  /** Undefined if the guess does not go with what is given. */
  load(guess: Guess): Loaded | undefined {
    const overrides = this.#keys.some((key) => key in guess && key !== 'timeout');
    return overrides ? undefined : this.#tryToLoad(guess);
  }

  #tryToLoad(guess: Guess): Loaded | undefined {
    try {
      const format = this.#flags.format ?? guess.format;
      return loadOneRoute({ ...this.#flags, ...guess, format }, this.#environment);
    } catch {
      return undefined;
    }
  }
}
