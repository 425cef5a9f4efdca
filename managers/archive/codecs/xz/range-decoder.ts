import { corrupt } from '../errors.js';

const SIGN = 1 << 31;

/** Probabilities that a bit is 0, out of 2,048. They start even, and learn. */
export function probabilities(count: number): Uint16Array {
  return new Uint16Array(count).fill(1024);
}

/** LZMA's arithmetic decoder. Its unsigned words are kept as signed ones, which V8 does not box. */
export class RangeDecoder {
  #bytes: Buffer;
  #position = 5;
  #range = -1;
  #code = 0;

  /** `bytes` are the first five, or more. */
  constructor(bytes: Buffer) {
    if (bytes.length < 5 || bytes[0] !== 0) throw corrupt('a chunk starts wrongly');
    this.#bytes = bytes;
    this.#code = bytes.readInt32BE(1);
  }

  /** Of the bytes that it was last given. Past their end it reads zeros, which count too. */
  get consumed(): number {
    this.#refill();
    return this.#position;
  }

  /** Whether the encoder may have stopped here. Ask for `consumed` first. */
  get isFinished(): boolean {
    return this.#code === 0;
  }

  /** Goes on with the bytes that follow those consumed. */
  load(bytes: Buffer): void {
    this.#bytes = bytes;
    this.#position = 0;
  }

  bit(model: Uint16Array, index: number): number {
    this.#refill();
    const probability = model[index] ?? 0;
    const bound = Math.imul(this.#range >>> 11, probability);
    if ((this.#code ^ SIGN) < (bound ^ SIGN)) {
      this.#range = bound;
      model[index] = probability + ((2048 - probability) >> 5);
      return 0;
    }
    this.#range = (this.#range - bound) | 0;
    this.#code = (this.#code - bound) | 0;
    model[index] = probability - (probability >> 5);
    return 1;
  }

  /** A number of `width` bits, highest first, each modelled on those before it. */
  tree(model: Uint16Array, base: number, width: number): number {
    let node = 1;
    for (let i = 0; i < width; i++) node = (node << 1) | this.bit(model, base + node);
    return node - (1 << width);
  }

  /** Like `tree`, lowest bit first. */
  reverseTree(model: Uint16Array, base: number, width: number): number {
    let value = 0;
    for (let i = 0, node = 1; i < width; i++) {
      const bit = this.bit(model, base + node);
      node = (node << 1) | bit;
      value |= bit << i;
    }
    return value;
  }

  /** Bits that are as likely to be 0 as 1. */
  direct(width: number): number {
    let value = 0;
    for (let i = 0; i < width; i++) {
      this.#refill();
      this.#range >>>= 1;
      const bit = (this.#code ^ SIGN) < (this.#range ^ SIGN) ? 0 : 1;
      this.#code = (this.#code - (this.#range & -bit)) | 0;
      value = (value << 1) | bit;
    }
    return value;
  }

  #refill(): void {
    if (this.#range >>> 24 !== 0) return;
    this.#range <<= 8;
    this.#code = (this.#code << 8) | (this.#bytes[this.#position++] ?? 0);
  }
}
