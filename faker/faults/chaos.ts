import { createHash, randomInt } from 'node:crypto';
import type { Location } from '../../src/core/location.js';
import { MIB } from '../../src/core/options.js';
import { checkOptions, integer, listOf, oneOf, rule, type SchemaOf } from '../../src/core/schema.js';
import type { Span } from '../../src/stream/range-scheduler.js';
import { aimSchema, operationsOf, urlTest } from './aim.js';
import { momentOf } from './failure.js';
import { Tally } from './tally.js';
import {
  type Aim,
  EFFECTS,
  type Effect,
  type Moment,
  type Request,
  type Saboteur,
  type StorageOperation,
  type Strike,
} from './types.js';

/** Those that retries can mend. */
const TRANSIENT: readonly Effect[] = ['error', 'truncate', 'stall', 'throttle', 'lost-reply'];
/** A file has one weak spot in each stretch of this length. */
const STRETCH = MIB;

/** Faults at random. */
export interface ChaosOptions extends Aim {
  /** The same seed strikes the same requests, in whatever order they come. Default: a random one. */
  seed?: number;
  /** The chance of a fault in each request, and in each MiB that is read, from 0 to 1. Default: 0.1. */
  rate?: number;
  /** Default: those that retries can mend, which are all but `corrupt`, `replace` and `latency`. */
  effects?: readonly Effect[];
}

export const chaosSchema: SchemaOf<ChaosOptions> = {
  ...aimSchema,
  seed: integer(0),
  rate: rule('a number from 0 to 1', (value) => typeof value === 'number' && value >= 0 && value <= 1),
  effects: listOf(oneOf(...EFFECTS)),
};

export const randomSeed = (): number => randomInt(2 ** 31);

/**
 * Each decision is a hash of the seed, the request, and how often that request has been made, so order plays no part.
 * Timing picks the ranges of a large read, so there it is positions in the file that fail, not requests.
 */
export class Chaos implements Saboteur {
  readonly seed: number;
  hits = 0;
  readonly #rate: number;
  readonly #effects: readonly Effect[];
  readonly #operations: readonly StorageOperation[];
  readonly #isAt: (at: Location) => boolean;
  readonly #tally = new Tally();
  readonly #plans = new WeakMap<Request, Effect | undefined>();

  constructor(options: ChaosOptions) {
    checkOptions(options, chaosSchema);
    this.seed = options.seed ?? randomSeed();
    this.#rate = options.rate ?? 0.1;
    this.#effects = options.effects ?? TRANSIENT;
    this.#operations = operationsOf(options);
    this.#isAt = urlTest(options.url);
  }

  marks(request: Request, chunk: Span): number[] {
    if (!this.#isFor(request)) return [];
    if (request.call.operation !== 'read') {
      const moment = momentOf({ effect: this.#plans.get(request) }, request);
      return typeof moment === 'number' ? [moment] : [];
    }
    const spots: number[] = [];
    for (let index = Math.floor(chunk.start / STRETCH); index * STRETCH < chunk.end; index++) {
      spots.push(this.#weakSpot(request, index));
    }
    return spots;
  }

  strike(request: Request, moment: Moment): Strike | undefined {
    if (!this.#isFor(request)) return undefined;
    const isRead = request.call.operation === 'read';
    const effect =
      isRead && typeof moment === 'number' ? this.#atPosition(request, moment) : this.#planned(request, moment);
    if (!effect) return undefined;
    this.hits++;
    return { effect, origin: `chaos, seed ${this.seed}` };
  }

  #planned(request: Request, moment: Moment): Effect | undefined {
    if (moment === 'before' && !request.isFollowUp) {
      const suitable = this.#effects.filter((effect) => momentOf({ effect }, request) !== undefined);
      this.#plans.set(request, this.#draw(this.#tally.count(request).name, suitable));
    }
    const effect = this.#plans.get(request);
    return effect && momentOf({ effect }, request) === moment ? effect : undefined;
  }

  #atPosition(request: Request, position: number): Effect | undefined {
    if (position !== this.#weakSpot(request, Math.floor(position / STRETCH))) return undefined;
    const suitable = this.#effects.filter((effect) => effect !== 'lost-reply');
    return this.#draw(this.#tally.count(request, position).name, suitable);
  }

  #weakSpot({ call, fileSize = Infinity }: Request, index: number): number {
    const length = Math.min(STRETCH, fileSize - index * STRETCH);
    return index * STRETCH + Math.floor(this.#random(`spot ${index} ${call.url}`) * length);
  }

  #draw(name: string, effects: readonly Effect[]): Effect | undefined {
    const chance = this.#random(name);
    return chance < this.#rate ? effects[Math.floor((chance / this.#rate) * effects.length)] : undefined;
  }

  #random(name: string): number {
    return createHash('sha1').update(`${this.seed} ${name}`).digest().readUInt32BE() / 2 ** 32;
  }

  #isFor({ call, at, to }: Request): boolean {
    return this.#operations.includes(call.operation) && (this.#isAt(at) || (to !== undefined && this.#isAt(to)));
  }
}
