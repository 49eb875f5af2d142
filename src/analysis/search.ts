import type { CapturedDatagram } from '../capture/capture.js';
import { OffloadCheck } from '../capture/offload.js';
import type { RouteConfig } from '../config/settings.js';
import { stepOf } from '../diagnosis/checks/gaps.js';
import { idleTimeoutFor } from '../diagnosis/checks/streams.js';
import { isNamedLikeTime } from '../formats/fields.js';
import { createFormat } from '../formats/registry.js';
import { BAD_NUMBERS } from '../formats/values.js';
import { type FieldSurvey, surveyFields } from './field-survey.js';
import type { Given, Guess } from './given.js';
import { countGuesses, keyGuesses, numberGuesses, timeGuesses, typicalProtocols } from './guesses.js';
import { type Rehearsal, rehearse } from './rehearsal.js';

/** Fits are the share of datagrams that come out in sequence. Real loss lowers them too. */
export const LEAST_FIT = 0.3;
const GOOD_FIT = 0.9;
/** Below this, message counts are tried, then steps, and then timestamps. */
const FIT_TO_STOP_AT = 0.6;
/** How near the best fit a likelier guess must come. Another stream key can only be better by being right. */
const AS_GOOD_A_NUMBER = 0.9;
const AS_GOOD_A_KEY = 0.97;
const NEGLIGIBLE_HARM = 0.002;
/** A value that goes round a few numbers can be sorted too, and so can two senders' numbers, at a reset each time. */
const DATAGRAMS_OF_A_CYCLE = 64;
const RESTARTS_EXCUSED = 3;
const WRAP_BITS = [8, 12, 16, 24, 31, 32];
/** Above this share, the datagrams without a number are part of the traffic, and are passed on. */
const MALFORMED_TO_FORWARD = 0.01;

export interface Choice {
  readonly guess: Guess;
  readonly fit: number;
  /** The datagrams bear the marks of its protocol. */
  readonly isTypical: boolean;
}

interface Tried {
  readonly guess: Guess;
  readonly route: RouteConfig;
  readonly fit: number;
  /** The share of datagrams that were wrongly dropped, or forwarded twice. */
  readonly harm: number;
  readonly rehearsal: Rehearsal;
}

/** Finds the settings that read a sample, by running a real route under each guess. */
export class Search {
  readonly #given: Given;
  readonly #sample: readonly CapturedDatagram[];
  readonly #survey: FieldSurvey | undefined;
  readonly #typical: string[];
  readonly #tried: Map<string, Tried | undefined> = new Map();

  constructor(given: Given, sample: readonly CapturedDatagram[]) {
    this.#given = given;
    this.#sample = sample;
    this.#survey = surveyFields(sample);
    this.#typical = typicalProtocols(sample);
  }

  /** A warning, if the records hold several datagrams each. Settings would only fit those by accident. */
  offloaded(): string | undefined {
    for (const guess of numberGuesses(this.#given, this.#sample, undefined)) {
      const route = this.#given.load(guess)?.route;
      if (route === undefined) continue;
      const check = new OffloadCheck(createFormat(route.format, route));
      for (const { payload } of this.#sample) check.add(payload);
      if (check.warning !== undefined && this.#try(guess)!.fit < GOOD_FIT) return check.warning;
      // A wrong format may find rising numbers inside a protocol's records.
      if (this.#typical.includes(route.format)) break;
    }
    return undefined;
  }

  /** The settings that fit best. Where the sequence number is plain to see, they are returned however badly they fit. */
  choose(): Choice | undefined {
    const best = this.#best();
    if (best === undefined) return undefined;
    return { guess: this.#complete(best), fit: best.fit, isTypical: this.#typical.includes(best.route.format) };
  }

  #best(): Tried | undefined {
    const guesses = numberGuesses(this.#given, this.#sample, this.#survey);
    const searches = [
      (): Tried | undefined => this.#bestOf(guesses, false),
      (): Tried | undefined => this.#bestOf(countGuesses(this.#given, this.#survey), false),
      // A step would also explain away a protocol's real loss.
      (): Tried | undefined => (this.#typical.length === 0 ? this.#bestOf(guesses, true) : undefined),
      (): Tried | undefined => this.#bestOf(timeGuesses(this.#given, this.#survey), false),
    ];
    let best: Tried | undefined;
    for (const search of searches) {
      const tried = (best?.fit ?? 0) < FIT_TO_STOP_AT ? search() : undefined;
      if (tried !== undefined && tried.fit > (best?.fit ?? -1)) best = tried;
    }
    const isOwnChoice = this.#given.has('seqField') || this.#given.has('timeField');
    if (isOwnChoice || (best?.fit ?? 0) >= LEAST_FIT) return best;
    const isPlain = ({ format, seqField }: Guess): boolean =>
      seqField === undefined &&
      (format === this.#given.format ||
        this.#typical.includes(format!) ||
        (format === this.#survey?.format && this.#survey!.hasSeq));
    return guesses
      .filter(isPlain)
      .map((guess) => this.#try(guess))
      .find(Boolean);
  }

  /** Adds the settings that have no bearing on the fit. */
  #complete({ guess, route, rehearsal }: Tried): Guess {
    const mayFallIdle = rehearsal.facts.recent.ms > route.idleTimeout;
    const { facts } = mayFallIdle ? rehearse(patient(route), this.#sample) : rehearsal;
    const { dropped, received, samples } = facts.now;
    const idleTimeout = this.#given.has('idleTimeout') ? undefined : idleTimeoutFor(facts);
    // A number that is there but cannot be read is no reason to give up the order.
    const lackNumbers =
      dropped.malformed > received * MALFORMED_TO_FORWARD && !BAD_NUMBERS.includes(samples.malformed!.remark!);
    const forwards = lackNumbers && !this.#given.has('malformed');
    return { ...guess, ...(idleTimeout && { idleTimeout }), ...(forwards && { malformed: 'forward' }) };
  }

  #bestOf(guesses: Guess[], triesSteps: boolean): Tried | undefined {
    const all: Tried[] = [];
    for (const guess of guesses) {
      const tried = this.#withBestKey(guess, triesSteps);
      if (tried === undefined) continue;
      all.push(tried);
      if (tried.fit >= GOOD_FIT) break;
    }
    return nearBest(all, AS_GOOD_A_NUMBER)[0];
  }

  #withBestKey(reading: Guess, triesSteps: boolean): Tried | undefined {
    const plain = this.#try(reading);
    if (plain === undefined || plain.rehearsal.facts.now.symptoms.malformed >= this.#sample.length * (1 - LEAST_FIT))
      return plain;
    const all: Tried[] = [];
    for (const key of keyGuesses(plain.route, this.#sample, this.#survey)) {
      const tried = this.#try({ ...reading, ...key });
      if (tried === undefined) continue;
      all.push(this.#withWrap(triesSteps ? this.#withStep(tried) : tried));
      if (all.at(-1)!.fit >= AS_GOOD_A_KEY && all.at(-1)!.harm <= NEGLIGIBLE_HARM) break;
    }
    const good = nearBest(all, AS_GOOD_A_KEY);
    const leastHarm = Math.min(...good.map(({ harm }) => harm));
    return good.find(({ harm }) => harm <= leastHarm + NEGLIGIBLE_HARM);
  }

  /** Not for a clock that happens to tick evenly. */
  #withStep(tried: Tried): Tried {
    const step = isNamedLikeTime(tried.route.seqField ?? '') ? undefined : stepOf(tried.rehearsal.facts);
    const stepped = step === undefined ? undefined : this.#try({ ...tried.guess, seqStep: String(step) });
    return stepped !== undefined && stepped.fit > tried.fit ? stepped : tried;
  }

  #withWrap(tried: Tried): Tried {
    const { highestSeq, facts } = tried.rehearsal;
    const bits = WRAP_BITS.find((width) => highestSeq < 2 ** width && highestSeq >= 2 ** width * GOOD_FIT);
    const mayWrap = bits !== undefined && facts.now.resets + facts.now.dropped.stray > 0;
    const wrapping = mayWrap ? this.#try({ ...tried.guess, seqBits: String(bits) }) : undefined;
    return wrapping !== undefined && wrapping.fit > tried.fit ? wrapping : tried;
  }

  #try(guess: Guess): Tried | undefined {
    const key = JSON.stringify(guess);
    if (!this.#tried.has(key)) this.#tried.set(key, this.#rehearse(guess));
    return this.#tried.get(key);
  }

  #rehearse(guess: Guess): Tried | undefined {
    const route = this.#given.load(guess)?.route;
    if (route === undefined) return undefined;
    const rehearsal = rehearse({ ...patient(route), idleTimeout: 0, malformed: 'drop', late: 'drop' }, this.#sample);
    // A protocol's marks speak for it where the numbers say nothing, as in a capture of heartbeats.
    const marks = Number(this.#typical.includes(route.format));
    const judged = Math.max(1, rehearsal.judged + marks);
    const { inSequence, discarded, repeated, streams, facts } = rehearsal;
    const { resets, symptoms } = facts.now;
    const cycles = Math.max(symptoms.takeovers, marks ? 0 : resets - streams * RESTARTS_EXCUSED);
    return {
      guess,
      route,
      fit: (inSequence + marks) / (judged + cycles * DATAGRAMS_OF_A_CYCLE),
      harm: (discarded + repeated + symptoms.takeovers * DATAGRAMS_OF_A_CYCLE) / judged,
      rehearsal,
    };
  }
}

function patient(route: RouteConfig): RouteConfig {
  return { ...route, timeout: route.maxTimeout, gapTolerance: 0 };
}

function nearBest(all: readonly Tried[], share: number): Tried[] {
  const best = Math.max(...all.map(({ fit }) => fit));
  return all.filter(({ fit }) => fit >= best * share);
}
