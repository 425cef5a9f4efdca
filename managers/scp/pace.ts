import { KIB, MIB } from '../../src/core/options.js';

/** SSH's own flow control lets no more than this through a channel at once. */
export const MOST_IN_FLIGHT = 2 * MIB;
const FIRST_WINDOW = 256 * KIB;
const SMALLEST_WINDOW = 64 * KIB;
const MEMORY_MS = 1000;

/** How far to read ahead of one consumer: a little at first, and then twice what it has lately taken. */
export class Pace {
  #least = FIRST_WINDOW;
  #taken = 0;
  #takenAt = 0;

  /** In bytes. */
  get window(): number {
    return Math.min(MOST_IN_FLIGHT, this.#least + 2 * Math.floor(this.#taken));
  }

  /** The consumer has taken these bytes, and come back for more. */
  took(bytes: number): void {
    const now = performance.now();
    this.#taken = this.#taken * Math.exp((this.#takenAt - now) / MEMORY_MS) + bytes;
    this.#takenAt = now;
  }

  /** What was read ahead has gone to waste. */
  slow(): void {
    this.#least = SMALLEST_WINDOW;
    this.#taken = 0;
  }
}
