import { corrupt } from '../errors.js';
import type { History } from '../history.js';
import { probabilities, type RangeDecoder } from './range-decoder.js';

/** The state sums up the last few steps; under this value, the latest was a literal. */
const AFTER_LITERAL = 7;
const STATES = 12;
const PHASES = 16;
export const LONGEST_MATCH = 273;

class LengthModel {
  readonly #choice = probabilities(2);
  readonly #short = probabilities(PHASES * 8);
  readonly #medium = probabilities(PHASES * 8);
  readonly #long = probabilities(256);

  decode(coder: RangeDecoder, phase: number): number {
    if (!coder.bit(this.#choice, 0)) return 2 + coder.tree(this.#short, phase * 8, 3);
    if (!coder.bit(this.#choice, 1)) return 10 + coder.tree(this.#medium, phase * 8, 3);
    return 18 + coder.tree(this.#long, 0, 8);
  }
}

/** What an LZMA decoder has learnt so far. A reset is a new instance. */
export class Lzma {
  /** Whether it has met the end mark, which LZMA2 does not use. */
  hasEnded = false;
  readonly #contextBits: number;
  readonly #literalPhaseMask: number;
  readonly #phaseMask: number;
  readonly #literals: Uint16Array;
  readonly #isMatch = probabilities(STATES * PHASES);
  readonly #isReuse = probabilities(STATES);
  readonly #isOlder = probabilities(STATES * 3);
  readonly #isLong = probabilities(STATES * PHASES);
  readonly #slots = probabilities(4 * 64);
  readonly #nearBits = probabilities(128);
  readonly #lowBits = probabilities(16);
  readonly #newLength = new LengthModel();
  readonly #reusedLength = new LengthModel();
  /** The latest distances, newest first. */
  readonly #distances = Int32Array.of(1, 1, 1, 1);
  #state = 0;

  /** `properties` is the byte that packs lc, lp and pb. */
  constructor(readonly properties: number) {
    const literalPhaseBits = Math.floor(properties / 9) % 5;
    this.#contextBits = properties % 9;
    if (properties >= 225) throw corrupt('its settings are not valid');
    this.#literalPhaseMask = (1 << literalPhaseBits) - 1;
    this.#phaseMask = (1 << Math.floor(properties / 45)) - 1;
    this.#literals = probabilities(0x300 << (this.#contextBits + literalPhaseBits));
  }

  /**
   * Appends to `history`, which has taken `offset` bytes since its reset, and returns how many it added.
   * That is `size`, or more if a match goes on past it, or fewer at the end mark.
   */
  decode(coder: RangeDecoder, size: number, offset: number, history: History): number {
    const start = offset % PHASES;
    let position = start;
    while (position < start + size) {
      const phase = position & this.#phaseMask;
      if (coder.bit(this.#isMatch, this.#state * PHASES + phase)) {
        const length = coder.bit(this.#isReuse, this.#state) ? this.#reuse(coder, phase) : this.#match(coder, phase);
        const distance = this.#distances[0] ?? 0;
        this.hasEnded = distance === 0;
        if (this.hasEnded) break;
        history.repeat(distance, length);
        position += length;
      } else {
        history.put(this.#literal(coder, position++, history));
      }
    }
    return position - start;
  }

  #literal(coder: RangeDecoder, position: number, history: History): number {
    const state = this.#state;
    const previous = history.back(1) >> (8 - this.#contextBits);
    const base = 0x300 * (((position & this.#literalPhaseMask) << this.#contextBits) + previous);
    this.#state = state < 4 ? 0 : state - (state < 10 ? 3 : 6);
    if (state < AFTER_LITERAL) return coder.tree(this.#literals, base, 8);
    // After a match, the byte that would have extended it is a hint, for as long as the bits agree.
    let hint = history.back(this.#distances[0] ?? 0);
    let node = 1;
    for (let agreeing = 0x100; node < 0x100; ) {
      hint <<= 1;
      const bit = coder.bit(this.#literals, base + agreeing + (hint & agreeing) + node);
      node = (node << 1) | bit;
      agreeing &= bit ? hint : ~hint;
    }
    return node & 0xff;
  }

  /** A match at a new distance. Returns its length. */
  #match(coder: RangeDecoder, phase: number): number {
    const length = this.#newLength.decode(coder, phase);
    const slot = coder.tree(this.#slots, Math.min(length - 2, 3) * 64, 6);
    let distance = slot;
    if (slot >= 4) {
      const width = (slot >> 1) - 1;
      distance = (2 | (slot & 1)) << width;
      if (slot < 14) distance += coder.reverseTree(this.#nearBits, distance - slot, width);
      else distance += (coder.direct(width - 4) << 4) + coder.reverseTree(this.#lowBits, 0, 4);
    }
    this.#promote(3, distance + 1);
    this.#state = this.#state < AFTER_LITERAL ? 7 : 10;
    return length;
  }

  /** A match at one of the latest distances. Returns its length. */
  #reuse(coder: RangeDecoder, phase: number): number {
    const state = this.#state;
    let age = 0;
    while (age < 3 && coder.bit(this.#isOlder, state * 3 + age)) age++;
    if (age === 0 && !coder.bit(this.#isLong, state * PHASES + phase)) {
      this.#state = state < AFTER_LITERAL ? 9 : 11;
      return 1;
    }
    this.#promote(age, this.#distances[age] ?? 0);
    this.#state = state < AFTER_LITERAL ? 8 : 11;
    return this.#reusedLength.decode(coder, phase);
  }

  /** Makes `distance` the newest, in place of the one of this age. */
  #promote(age: number, distance: number): void {
    const distances = this.#distances;
    for (let i = age; i > 0; i--) distances[i] = distances[i - 1] ?? 0;
    distances[0] = distance;
  }
}
