import { cutShort } from './errors.js';
import type { Input } from './input.js';

/** More than a block's tables can take. */
const LOOKAHEAD = 65_536;

/** Reads bits, the highest of each byte first, from a stretch of the input that `load` moves along. */
export class Bits {
  readonly #input: Input;
  protected bytes: Uint8Array = new Uint8Array();
  protected position = 0;

  constructor(input: Input) {
    this.#input = input;
  }

  get bitsLoaded(): number {
    return this.bytes.length * 8 - this.position;
  }

  /** Whether `load` is due before so many more bytes are read. */
  runsLow(bytes: number): boolean {
    return this.bitsLoaded < 8 * bytes && this.bytes.length === LOOKAHEAD;
  }

  async load(): Promise<void> {
    this.#input.drop(this.position >> 3);
    this.position &= 7;
    this.bytes = (await this.#input.peek(LOOKAHEAD)).subarray(0, LOOKAHEAD);
  }

  /** The next bits, from 1 to 25, filled up with zeros. The first is the highest. */
  peek(count: number): number {
    const { bytes } = this;
    const at = this.position >> 3;
    const word =
      ((bytes[at] ?? 0) << 24) | ((bytes[at + 1] ?? 0) << 16) | ((bytes[at + 2] ?? 0) << 8) | (bytes[at + 3] ?? 0);
    return (word << (this.position & 7)) >>> (32 - count);
  }

  skip(count: number): void {
    this.position += count;
    if (this.bitsLoaded < 0) throw cutShort();
  }

  read(count: number): number {
    const value = this.peek(count);
    this.skip(count);
    return value;
  }

  /** Leaves the input at the next whole byte. */
  close(): void {
    this.#input.drop((this.position + 7) >> 3);
    this.position = 0;
  }
}

const MIRRORED = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number.parseInt([...byte.toString(2).padStart(8, '0')].reverse().join(''), 2),
);

/** Reads bits, the lowest of each byte first. A number that it reads starts with its lowest bit too. */
export class LowBits extends Bits {
  override peek(count: number): number {
    const word = this.#word();
    const mirrored =
      ((MIRRORED[word & 0xff] ?? 0) << 24) |
      ((MIRRORED[(word >> 8) & 0xff] ?? 0) << 16) |
      ((MIRRORED[(word >> 16) & 0xff] ?? 0) << 8) |
      (MIRRORED[word >>> 24] ?? 0);
    return mirrored >>> (32 - count);
  }

  override read(count: number): number {
    const value = this.#word() & ((1 << count) - 1);
    this.skip(count);
    return value;
  }

  #word(): number {
    const { bytes } = this;
    const at = this.position >> 3;
    const word =
      (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8) | ((bytes[at + 2] ?? 0) << 16) | ((bytes[at + 3] ?? 0) << 24);
    return word >> (this.position & 7);
  }
}
