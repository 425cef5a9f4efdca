import type { Bits } from './bits.js';
import { corrupt } from './errors.js';

export const MAX_LENGTH = 20;

/** A canonical Huffman code. A symbol of length 0 is not used. */
export class HuffmanCode {
  /** The symbols, in the order of their codes. */
  readonly #symbols: Uint16Array;
  /** By length: the first code past those of that length, filled up to `MAX_LENGTH` bits. */
  readonly #limits = new Int32Array(MAX_LENGTH + 1);
  /** By length: what to add to a code to find it in `#symbols`. */
  readonly #offsets = new Int32Array(MAX_LENGTH + 1);
  readonly #shortest: number;

  constructor(lengths: readonly number[]) {
    this.#symbols = new Uint16Array(lengths.length);
    this.#shortest = Math.min(...lengths.filter(Boolean));
    for (let length = 1, code = 0, count = 0; length <= MAX_LENGTH; length++, code <<= 1) {
      this.#offsets[length] = count - code;
      for (let symbol = lengths.indexOf(length); symbol >= 0; symbol = lengths.indexOf(length, symbol + 1), code++) {
        this.#symbols[count++] = symbol;
      }
      this.#limits[length] = code << (MAX_LENGTH - length);
    }
  }

  read(bits: Bits): number {
    const ahead = bits.peek(MAX_LENGTH);
    for (let length = this.#shortest; length <= MAX_LENGTH; length++) {
      if (ahead >= (this.#limits[length] ?? 0)) continue;
      bits.skip(length);
      return this.#symbols[(ahead >> (MAX_LENGTH - length)) + (this.#offsets[length] ?? 0)] ?? 0;
    }
    throw corrupt('a block has an unknown code');
  }
}
