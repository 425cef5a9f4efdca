import { corrupt } from '../errors.js';
import { type BackwardBits, bitsAt, highBit } from './bits.js';

/** A finite state entropy decoder: each state stands for a symbol, and says how to reach the next. */
export class FseTable {
  readonly #accuracy: number;
  readonly #symbols: Uint8Array;
  readonly #widths: Uint8Array;
  readonly #bases: Uint16Array;

  /** `shares` gives each symbol's part of the `2 ** accuracy` states; -1 is "less than one". */
  constructor(accuracy: number, shares: readonly number[]) {
    const size = 1 << accuracy;
    this.#accuracy = accuracy;
    this.#symbols = spread(size, shares);
    this.#widths = new Uint8Array(size);
    this.#bases = new Uint16Array(size);
    const ranks = shares.map(Math.abs);
    this.#symbols.forEach((symbol, state) => {
      const rank = ranks[symbol] ?? 0;
      const width = accuracy - highBit(rank);
      ranks[symbol] = rank + 1;
      this.#widths[state] = width;
      this.#bases[state] = (rank << width) - size;
    });
  }

  first(bits: BackwardBits): number {
    return bits.read(this.#accuracy);
  }

  next(state: number, bits: BackwardBits): number {
    return (this.#bases[state] ?? 0) + bits.read(this.#widths[state] ?? 0);
  }

  symbol(state: number): number {
    return this.#symbols[state] ?? 0;
  }
}

function spread(size: number, shares: readonly number[]): Uint8Array {
  const symbols = new Uint8Array(size);
  const step = (size >> 1) + (size >> 3) + 3;
  let firstRare = size;
  let state = 0;
  shares.forEach((share, symbol) => {
    if (share < 0) symbols[--firstRare] = symbol;
  });
  shares.forEach((share, symbol) => {
    for (let i = 0; i < share; i++) {
      symbols[state] = symbol;
      do state = (state + step) & (size - 1);
      while (state >= firstRare);
    }
  });
  return symbols;
}

/** Reads the table that `bytes` starts with, and tells how many bytes that took. */
export function readFseTable(bytes: Uint8Array, maxAccuracy: number, maxSymbols: number) {
  const accuracy = bitsAt(bytes, 0, 4) + 5;
  const shares: number[] = [];
  let position = 4;
  let left = 1 << accuracy;
  while (left > 0 && shares.length < maxSymbols) {
    // A value from 0 to left + 1; the smallest ones take a bit less.
    const width = highBit(left + 1);
    const shortValues = (2 << width) - 2 - left;
    let value = bitsAt(bytes, position, width);
    position += width;
    if (value >= shortValues && bitsAt(bytes, position++, 1)) value += (1 << width) - shortValues;
    shares.push(value - 1);
    left -= Math.abs(value - 1);
    for (let zeros = 3; value === 1 && zeros === 3; position += 2) {
      zeros = bitsAt(bytes, position, 2);
      for (let i = 0; i < zeros; i++) shares.push(0);
    }
  }
  const length = (position + 7) >> 3;
  if (accuracy > maxAccuracy || left !== 0 || length > bytes.length) throw corrupt('an entropy table is not valid');
  return { table: new FseTable(accuracy, shares), length };
}
