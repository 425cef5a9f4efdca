import { corrupt } from '../errors.js';
import type { Bits } from './bits.js';

const MAX_LENGTH = 20;

/** A canonical Huffman code. */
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
    this.#shortest = Math.min(...lengths);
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

/** Reads which byte values a block uses, and the code of each group of its symbols. */
export function readTables(bits: Bits): { alphabet: Uint8Array; groups: HuffmanCode[] } {
  const readSet = () => Array.from({ length: 16 }, (_, i) => i).filter(() => bits.read(1));
  const alphabet = Uint8Array.from(readSet().flatMap((row) => readSet().map((column) => row * 16 + column)));
  const codeCount = bits.read(3);
  if (alphabet.length === 0 || codeCount < 2 || codeCount > 6) throw invalid();
  const recent = Uint8Array.of(0, 1, 2, 3, 4, 5);
  const choices = Array.from({ length: bits.read(15) }, () => {
    let age = 0;
    while (bits.read(1)) if (++age === codeCount) throw invalid();
    return moveToFront(recent, age);
  });
  const codes = Array.from({ length: codeCount }, () => readCode(bits, alphabet.length + 2));
  return { alphabet, groups: choices.flatMap((choice) => codes[choice] ?? []) };
}

/** Each length is given as steps up or down from the one before. */
function readCode(bits: Bits, symbols: number): HuffmanCode {
  let length = bits.read(5);
  const lengths = Array.from({ length: symbols }, () => {
    while (bits.read(1)) length += bits.read(1) ? -1 : 1;
    if (length < 1 || length > MAX_LENGTH) throw invalid();
    return length;
  });
  return new HuffmanCode(lengths);
}

/** Returns the item that it moved. */
export function moveToFront(list: Uint8Array, index: number): number {
  const item = list[index] ?? 0;
  if (index > 32) list.copyWithin(1, 0, index);
  else for (let i = index; i > 0; i--) list[i] = list[i - 1] ?? 0;
  list[0] = item;
  return item;
}

function invalid(): Error {
  return corrupt("a block's tables are not valid");
}
