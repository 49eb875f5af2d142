import type { CapturedDatagram } from '../capture/capture.js';
import { OffloadCheck } from '../capture/offload.js';
import type { RouteConfig } from '../config/settings.js';
import { stepOf } from '../diagnosis/checks/numbers.js';
import { idleTimeoutFor } from '../diagnosis/checks/streams.js';
import { isNamedLikeTime } from '../formats/fields.js';
import { createFormat, PROTOCOL_NAMES } from '../formats/registry.js';
import { type FieldSurvey, surveyFields } from './field-survey.js';
import type { Given, Guess } from './given.js';
import { keyGuesses, numberGuesses, timeGuesses, typicalProtocols } from './guesses.js';
import { type Rehearsal, rehearse } from './rehearsal.js';

/** Fits are the share of datagrams that come out in sequence. Real loss lowers them too. */
export const LEAST_FIT = 0.3;
const GOOD_FIT = 0.9;
/** A sequence number that does worse than this gives way to a timestamp. */
const FIT_BETTER_THAN_TIME = 0.6;
/** How near the best fit a likelier guess must come. Another stream key can only be better by being right. */
const AS_GOOD_A_NUMBER = 0.9;
const AS_GOOD_A_KEY = 0.97;
const NEGLIGIBLE_HARM = 0.005;
/** A value that goes round a few numbers can be sorted too, and so can two senders' numbers, at a reset each time. */
const DATAGRAMS_OF_A_CYCLE = 64;
const RESTARTS_EXCUSED = 3;
const WRAP_BITS = [8, 12, 16, 24, 31, 32];
/** Above this share, the datagrams without a number are part of the traffic, and are passed on. */
const MALFORMED_TO_FORWARD = 0.01;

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
  best(): Tried | undefined {
    const guesses = numberGuesses(this.#given, this.#sample, this.#survey);
    const byNumber = this.#bestOf(guesses);
    const fit = byNumber?.fit ?? 0;
    const byTime = fit < FIT_BETTER_THAN_TIME ? this.#bestOf(timeGuesses(this.#given, this.#survey)) : undefined;
    const best = byTime !== undefined && byTime.fit > fit ? byTime : byNumber;
    const isOwnChoice = this.#given.format !== undefined || this.#given.has('seqField') || this.#given.has('timeField');
    if (isOwnChoice || (best?.fit ?? 0) >= LEAST_FIT) return best;
    const readsSeq = ({ format, seqField }: Guess): boolean =>
      format === this.#survey?.format && seqField === undefined && this.#survey!.counters.includes('seq');
    return this.#bestOf(guesses.filter((guess) => this.#typical.includes(guess.format!) || readsSeq(guess)));
  }

  /** Adds the settings that have no bearing on the fit. */
  complete({ guess, route }: Tried): Guess {
    const { facts } = rehearse(patient(route), this.#sample);
    const idleTimeout = this.#given.has('idleTimeout') ? undefined : idleTimeoutFor(facts);
    const forwards =
      facts.now.dropped.malformed > facts.now.received * MALFORMED_TO_FORWARD && !this.#given.has('malformed');
    return { ...guess, ...(idleTimeout && { idleTimeout }), ...(forwards && { malformed: 'forward' }) };
  }

  #bestOf(guesses: Guess[]): Tried | undefined {
    const all: Tried[] = [];
    for (const guess of guesses) {
      const tried = this.#withBestKey(guess);
      if (tried === undefined) continue;
      all.push(tried);
      if (tried.fit >= GOOD_FIT) break;
    }
    return nearBest(all, AS_GOOD_A_NUMBER)[0];
  }

  #withBestKey(reading: Guess): Tried | undefined {
    const plain = this.#try(reading);
    if (plain === undefined || plain.rehearsal.facts.now.symptoms.malformed >= this.#sample.length * (1 - LEAST_FIT))
      return plain;
    const all: Tried[] = [];
    for (const key of keyGuesses(plain.route, this.#survey)) {
      const tried = Object.keys(key).length === 0 ? plain : this.#try({ ...reading, ...key });
      if (tried === undefined) continue;
      all.push(this.#withWrap(this.#withStep(tried)));
      if (all.at(-1)!.fit >= AS_GOOD_A_KEY && all.at(-1)!.harm <= NEGLIGIBLE_HARM) break;
    }
    const good = nearBest(all, AS_GOOD_A_KEY);
    const leastHarm = Math.min(...good.map(({ harm }) => harm));
    return good.find(({ harm }) => harm <= leastHarm + NEGLIGIBLE_HARM);
  }

  /** Not for a protocol, whose step is known, nor for a clock that happens to tick evenly. */
  #withStep(tried: Tried): Tried {
    const { format, seqField = '' } = tried.route;
    const step =
      PROTOCOL_NAMES.includes(format) || isNamedLikeTime(seqField) ? undefined : stepOf(tried.rehearsal.facts);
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
      harm: (discarded + repeated) / judged,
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
