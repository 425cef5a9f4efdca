import { corrupt } from '../errors.js';

/** The index of the highest bit that is set; -1 for 0. */
export function highBit(value: number): number {
  return 31 - Math.clz32(value);
}

/** Up to 25 bits from a bit position, lowest first. Past the end they are zeros. */
export function bitsAt(bytes: Uint8Array, position: number, count: number): number {
  const at = position >> 3;
  const word =
    (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8) | ((bytes[at + 2] ?? 0) << 16) | ((bytes[at + 3] ?? 0) << 24);
  return (word >>> (position & 7)) & ((1 << count) - 1);
}

/** A stream that is read from its end, where a set bit marks the start. */
export class BackwardBits {
  readonly #bytes: Uint8Array;
  /** Bits not yet read; negative once more were read than there are. */
  left = 0;

  constructor(bytes: Uint8Array) {
    const last = bytes.at(-1);
    if (!last) throw corrupt('a bit stream has no end mark');
    this.#bytes = bytes;
    this.left = (bytes.length - 1) * 8 + highBit(last);
  }

  /** The next bits, up to 25, filled up with zeros. */
  peek(count: number): number {
    const from = this.left - count;
    if (from >= 0) return bitsAt(this.#bytes, from, count);
    return this.left > 0 ? bitsAt(this.#bytes, 0, this.left) << -from : 0;
  }

  read(count: number): number {
    const value = this.peek(count);
    this.left -= count;
    return value;
  }

  expectEnd(): void {
    if (this.left !== 0) throw corrupt('a bit stream has the wrong length');
  }
}
