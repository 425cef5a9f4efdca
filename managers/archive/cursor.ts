import { StorageError } from '../../src/core/errors.js';
import type { Body } from '../../src/core/object.js';
import { asBuffer } from '../../src/stream/body.js';
import { EMPTY } from './bodies.js';
import { corrupt } from './format.js';

/** Reads one body by position, forwards only. Bytes that are passed over are dropped. */
export class Cursor {
  readonly #iterator: AsyncIterator<Uint8Array>;
  readonly #release: (() => void) | undefined;
  #chunk = EMPTY;
  #chunkStart: number;
  #pulling?: Promise<boolean>;
  #closed = false;

  /** `start` is the position of the body's first byte. `release` stops the body even if it has not been started. */
  constructor(body: Body, start: number, release?: () => void) {
    this.#iterator = body[Symbol.asyncIterator]();
    this.#chunkStart = start;
    this.#release = release;
  }

  /** How far the body has been read. */
  get reached(): number {
    return this.#chunkStart + this.#chunk.length;
  }

  /** Whether `position` has not been dropped yet. */
  canReach(position: number): boolean {
    return position >= this.#chunkStart;
  }

  /** These bytes, if they can be had without waiting. */
  atHand(start: number, end: number): Buffer | undefined {
    if (start < this.#chunkStart || end > this.reached) return undefined;
    return this.#chunk.subarray(start - this.#chunkStart, end - this.#chunkStart);
  }

  /** These bytes, or as many as there are. */
  async upTo(start: number, end: number): Promise<Buffer> {
    const parts = [];
    for (let position = start; position < end; ) {
      const part = await this.#next(position, end);
      if (!part) break;
      parts.push(part);
      position += part.length;
    }
    return Buffer.concat(parts);
  }

  async bytes(start: number, end: number): Promise<Buffer> {
    const data = this.atHand(start, end) ?? (await this.upTo(start, end));
    if (data.length < end - start) throw cutShort();
    return data;
  }

  async *stream(start: number, end: number): Body {
    for (let position = start; position < end; ) {
      const part = this.atHand(position, end) ?? (await this.#next(position, end));
      if (!part) throw cutShort();
      position += part.length;
      yield part;
    }
  }

  /** All from `start` on. */
  async *rest(start: number): Body {
    for (let position = start; ; ) {
      const part = await this.#next(position, Number.POSITIVE_INFINITY);
      if (!part) return;
      position += part.length;
      yield part;
    }
  }

  /** Reads the body to its end, where its own checks are made. */
  async drain(): Promise<void> {
    while (await this.#pull());
  }

  close(): void {
    this.#closed = true;
    this.#release?.();
    this.#iterator.return?.().catch(() => {});
  }

  async #next(position: number, end: number): Promise<Buffer | undefined> {
    while (position >= this.reached) if (!(await this.#pull())) return undefined;
    const part = this.atHand(position, Math.min(end, this.reached));
    if (!part) throw passed();
    return part;
  }

  // A dropped reader may still be waiting, so readers share one pull. One that fails stays, lest the body look ended.
  #pull(): Promise<boolean> {
    if (this.#closed) return Promise.reject(passed());
    this.#pulling ??= this.#iterator.next().then(({ done, value }) => {
      if (this.#closed) throw passed();
      this.#pulling = undefined;
      if (done) return false;
      this.#chunkStart = this.reached;
      this.#chunk = asBuffer(value);
      return true;
    });
    return this.#pulling;
  }
}

export function cutShort(): StorageError {
  return corrupt('the archive is cut short');
}

function passed(): StorageError {
  return new StorageError('ABORTED', 'the archive has been read past this entry');
}
