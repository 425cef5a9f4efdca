/** Time that went unused can be made up for, up to this many milliseconds. */
const CATCH_UP = 50;

/** Holds all who share it to a number of bytes a second. */
export class Throttle {
  /** When the bytes so far will have been paid for. */
  #paidAt = 0;

  constructor(readonly rate: number) {}

  /** Counts bytes that have passed, and returns the milliseconds to wait before any more do. */
  count(bytes: number): number {
    const now = performance.now();
    this.#paidAt = Math.max(this.#paidAt, now - CATCH_UP) + (1000 * bytes) / this.rate;
    return this.#paidAt - now;
  }
}

/** The throttles that one store's reads and writes answer to. */
export interface Throttles {
  read: readonly Throttle[];
  write: readonly Throttle[];
}

/** How many requests at once are worth making under these throttles, if each is to get `ratePerRequest`. */
export function widthUnder(throttles: readonly Throttle[], ratePerRequest: number): number {
  return Math.min(...throttles.map(({ rate }) => Math.ceil(rate / ratePerRequest)));
}
