import type { Body } from '../../../src/core/object.js';
import { cutShort } from './errors.js';

/** Compressed bytes, read by count. */
export class Input {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #held: Buffer = Buffer.alloc(0);
  #ended = false;
  /** How many bytes have been consumed. */
  position = 0;

  constructor(body: Body) {
    this.#chunks = body[Symbol.asyncIterator]();
  }

  /** What comes next, without consuming it: `size` bytes or more, or fewer at the end. */
  async peek(size: number): Promise<Buffer> {
    if (this.#held.length >= size || this.#ended) return this.#held;
    const parts: Uint8Array[] = [this.#held];
    for (let total = this.#held.length; total < size; ) {
      const { done, value } = await this.#chunks.next();
      this.#ended = done === true;
      if (done) break;
      parts.push(value);
      total += value.length;
    }
    this.#held = Buffer.concat(parts);
    return this.#held;
  }

  /** Consumes bytes that `peek` has shown. */
  drop(size: number): void {
    if (size > this.#held.length) throw cutShort();
    this.#held = this.#held.subarray(size);
    this.position += size;
  }

  async take(size: number): Promise<Buffer> {
    const bytes = (await this.peek(size)).subarray(0, size);
    this.drop(size);
    return bytes;
  }

  /** A little-endian number of 1 to 6 bytes. */
  async integer(size: number): Promise<number> {
    return (await this.take(size)).readUIntLE(0, size);
  }

  async close(): Promise<void> {
    if (!this.#ended) await this.#chunks.return?.();
  }
}

/** A little-endian number of up to 8 bytes; inexact past 2^53. */
export function littleEndian(bytes: Uint8Array): number {
  return bytes.reduceRight((value, byte) => value * 256 + byte, 0);
}
