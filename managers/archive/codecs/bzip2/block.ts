import type { Bits } from '../bits.js';
import { corrupt } from '../errors.js';
import type { HuffmanCode } from '../huffman.js';
import { moveToFront } from './tables.js';

const GROUP_SYMBOLS = 50;
/** The most that one group can take. */
export const GROUP_BYTES = 128;
const PIECE = 65_536;
const MAX_RUN = 255;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let value = byte << 24;
  for (let i = 0; i < 8; i++) value = (value << 1) ^ (value < 0 ? 0x04c11db7 : 0);
  return value;
});

/** One block: filled by `readGroup`, put in order by `link`, and then given out by `nextPiece`. */
export class Block {
  /** A byte of the sorted text each; after `link`, with the index of the next cell above it. */
  readonly #cells: Int32Array;
  readonly #alphabet: Uint8Array;
  readonly #counts = new Int32Array(256);
  #size = 0;
  #runDigit = 1;
  #next = 0;
  #previous = -1;
  #repeats = 0;
  #crc = -1;

  constructor(cells: Int32Array, alphabet: Uint8Array) {
    this.#cells = cells;
    this.#alphabet = alphabet;
  }

  /** Of the pieces given so far. */
  get crc(): number {
    return ~this.#crc;
  }

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  /** Returns whether this group was the last. */
  readGroup(bits: Bits, code: HuffmanCode): boolean {
    const alphabet = this.#alphabet;
    for (let i = 0; i < GROUP_SYMBOLS; i++) {
      const symbol = code.read(bits);
      if (symbol > alphabet.length) return true;
      // Symbols 0 and 1 are the digits, worth 1 and 2, of the length of a run of the latest byte.
      const isDigit = symbol < 2;
      this.#add(moveToFront(alphabet, isDigit ? 0 : symbol - 1), isDigit ? this.#runDigit << symbol : 1);
      this.#runDigit = isDigit ? this.#runDigit << 1 : 1;
    }
    return false;
  }

  /** Undoes the Burrows-Wheeler transform; the text starts at row `origin`. */
  link(origin: number): void {
    if (origin >= this.#size) throw corrupt('a block starts outside itself');
    const cells = this.#cells;
    const rows = new Int32Array(256);
    for (let byte = 1; byte < 256; byte++) rows[byte] = (rows[byte - 1] ?? 0) + (this.#counts[byte - 1] ?? 0);
    for (let i = 0; i < this.#size; i++) {
      const byte = (cells[i] ?? 0) & 0xff;
      const row = rows[byte] ?? 0;
      rows[byte] = row + 1;
      cells[row] = (cells[row] ?? 0) | (i << 8);
    }
    this.#next = (cells[origin] ?? 0) >> 8;
  }

  nextPiece(): Buffer {
    const piece = Buffer.allocUnsafe(PIECE + MAX_RUN);
    let length = 0;
    for (; this.#size > 0 && length < PIECE; this.#size--) {
      const cell = this.#cells[this.#next] ?? 0;
      const byte = cell & 0xff;
      this.#next = cell >> 8;
      // After four equal bytes comes the count of further ones.
      if (this.#repeats === 4) {
        for (let i = 0; i < byte; i++) piece[length++] = this.#previous;
        this.#repeats = 0;
      } else {
        this.#repeats = byte === this.#previous ? this.#repeats + 1 : 1;
        this.#previous = byte;
        piece[length++] = byte;
      }
    }
    let crc = this.#crc;
    for (let i = 0; i < length; i++) crc = (crc << 8) ^ (CRC_TABLE[(crc >>> 24) ^ (piece[i] ?? 0)] ?? 0);
    this.#crc = crc;
    return length < PIECE ? Buffer.from(piece.subarray(0, length)) : piece.subarray(0, length);
  }

  #add(byte: number, count: number): void {
    const end = this.#size + count;
    if (end > this.#cells.length) throw corrupt('a block is longer than it may be');
    for (let i = this.#size; i < end; i++) this.#cells[i] = byte;
    this.#counts[byte] = (this.#counts[byte] ?? 0) + count;
    this.#size = end;
  }
}
