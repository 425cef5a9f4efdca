import { cutShort } from '../errors.js';
import type { Input } from '../input.js';

/** More than a block's tables can take. */
const LOOKAHEAD = 65_536;

/** Reads bits, highest first, from a stretch of the input that `load` moves along. */
export class Bits {
  readonly #input: Input;
  #bytes: Uint8Array = new Uint8Array();
  #position = 0;

  constructor(input: Input) {
    this.#input = input;
  }

  get bytesLoaded(): number {
    return this.#bytes.length - (this.#position >> 3);
  }

  async load(): Promise<void> {
    this.#input.drop(this.#position >> 3);
    this.#position &= 7;
    this.#bytes = (await this.#input.peek(LOOKAHEAD)).subarray(0, LOOKAHEAD);
  }

  /** The next bits, from 1 to 25, filled up with zeros. */
  peek(count: number): number {
    const bytes = this.#bytes;
    const at = this.#position >> 3;
    const word =
      ((bytes[at] ?? 0) << 24) | ((bytes[at + 1] ?? 0) << 16) | ((bytes[at + 2] ?? 0) << 8) | (bytes[at + 3] ?? 0);
    return (word << (this.#position & 7)) >>> (32 - count);
  }

  skip(count: number): void {
    this.#position += count;
    if (this.#position > this.#bytes.length * 8) throw cutShort();
  }

  read(count: number): number {
    const value = this.peek(count);
    this.skip(count);
    return value;
  }

  /** Leaves the input at the next whole byte. */
  close(): void {
    this.#input.drop((this.#position + 7) >> 3);
  }
}
