import { StorageError } from '../../../src/core/errors.js';
import { MIB } from '../../../src/core/options.js';
import { corrupt } from './errors.js';

/** Twice what the strongest presets of xz and zstd need. */
const MAX_REACH = 256 * MIB;
/** Up to this length, a loop is faster than a call to copy. */
const SHORT = 32;

/**
 * The recent output of an LZ decoder, from which it repeats runs. Output is made a piece at a time, between `begin`
 * and `finish`. The buffer is a ring that wraps only between pieces, so no write is ever split.
 */
export class History {
  #bytes = new Uint8Array();
  #reach = 0;
  #position = 0;
  #pieceStart = 0;
  #pieceEnd = 0;
  /** Where the ring last wrapped; 0 until it has. */
  #wrappedAt = 0;

  /** Starts afresh, for repeats from up to `reach` bytes back and pieces of up to `pieceSize`. */
  reset(reach: number, pieceSize: number): void {
    if (reach > MAX_REACH) {
      const needed = Math.ceil(reach / MIB);
      throw new StorageError('LIMIT_EXCEEDED', `it needs a ${needed} MiB window; the most is ${MAX_REACH / MIB} MiB`);
    }
    const capacity = reach + 2 * pieceSize;
    if (this.#bytes.length < capacity) this.#bytes = new Uint8Array(capacity);
    this.#reach = reach;
    this.#position = 0;
    this.#wrappedAt = 0;
  }

  /** Opens a piece of at most `size` bytes. */
  begin(size: number): void {
    if (this.#position + size > this.#bytes.length) {
      this.#wrappedAt = this.#position;
      this.#position = 0;
    }
    this.#pieceStart = this.#position;
    this.#pieceEnd = this.#position + size;
  }

  /** A copy of the piece. */
  finish(): Buffer {
    return Buffer.from(this.#bytes.subarray(this.#pieceStart, this.#position));
  }

  /** The caller sees to it that the piece has room. */
  put(byte: number): void {
    this.#bytes[this.#position++] = byte;
  }

  /** The byte `distance` back, or 0 if that is before the start. */
  back(distance: number): number {
    const at = this.#position - distance;
    return this.#bytes[at < 0 ? at + this.#wrappedAt : at] ?? 0;
  }

  append(source: Uint8Array, from: number, length: number): void {
    if (from + length > source.length) throw corrupt('a block has too few literals');
    const bytes = this.#bytes;
    const to = this.#claim(length);
    if (length > SHORT) bytes.set(source.subarray(from, from + length), to);
    else for (let i = 0; i < length; i++) bytes[to + i] = source[from + i] ?? 0;
  }

  /** Appends `length` bytes, each a copy of the one `distance` before it. */
  repeat(distance: number, length: number): void {
    const bytes = this.#bytes;
    let to = this.#claim(length);
    const end = to + length;
    let from = to - distance;
    if (distance < 1 || distance > this.#reach || from + this.#wrappedAt < 0) {
      throw corrupt('a block refers to data before its window');
    }
    if (from < 0) {
      const beforeWrap = Math.min(-from, length);
      bytes.copyWithin(to, this.#wrappedAt + from, this.#wrappedAt + from + beforeWrap);
      to += beforeWrap;
      from = 0;
    }
    if (length <= SHORT) while (to < end) bytes[to++] = bytes[from++] ?? 0;
    // A run that overlaps its source doubles with each copy.
    else for (; to < end; to += to - from) bytes.copyWithin(to, from, Math.min(to, from + end - to));
  }

  #claim(length: number): number {
    const start = this.#position;
    if (start + length > this.#pieceEnd) throw corrupt('a block is longer than it may be');
    this.#position = start + length;
    return start;
  }
}
