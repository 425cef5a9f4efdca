import { createHash, type Hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { StorageError } from '../core/errors.js';
import type { Body, ObjectStream, StorageObject } from '../core/object.js';

export interface StreamSource {
  object: StorageObject;
  headers: Record<string, string>;
  body: Body;
  hash?: string;
  /** Called once, when the stream ends, fails or is destroyed. */
  close(): Promise<void>;
}

/** A body as a Node stream. It reads nothing until its consumer does. */
export class BodyStream extends Readable implements ObjectStream {
  readonly object: StorageObject;
  readonly headers: Record<string, string>;
  readonly #chunks: AsyncIterator<Uint8Array>;
  readonly #close: () => Promise<void>;
  readonly #hash: Hash | undefined;
  /** Pushed, but not yet known to be consumed. */
  readonly #buffered: Uint8Array[] = [];
  #pushed = 0;
  #consumed = 0;

  constructor({ object, headers, body, hash, close }: StreamSource) {
    super();
    this.object = object;
    this.headers = headers;
    this.#chunks = body[Symbol.asyncIterator]();
    this.#close = close;
    this.#hash = hash === undefined ? undefined : createHash(hash);
  }

  get bytesRead(): number {
    this.#account();
    return this.#consumed;
  }

  digest(encoding: 'hex' | 'base64' | 'base64url' = 'hex'): string {
    if (!this.#hash)
      throw new StorageError('INVALID_ARGUMENT', 'digest() needs the option "hash" when the stream is opened');
    this.#account();
    return this.#hash.copy().digest(encoding);
  }

  override _read(): void {
    this.#chunks
      .next()
      .then(
        ({ done, value }) => (done ? this.push(null) : this.#give(value)),
        (error) => this.destroy(error),
      )
      .catch((error) => this.destroy(error));
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const closed = this.#close();
    this.#chunks.return?.().catch(() => {});
    closed.then(() => callback(error), callback);
  }

  #give(chunk: Uint8Array): void {
    if (this.destroyed) return;
    if (chunk.length === 0) {
      this._read();
      return;
    }
    this.#pushed += chunk.length;
    this.#buffered.push(chunk);
    // A flowing consumer gets the chunk within push(), and may change it.
    if (this.readableFlowing && this.readableLength === 0) this.#account();
    this.push(chunk);
  }

  override read(size?: number) {
    const chunk = super.read(size);
    this.#account();
    return chunk;
  }

  /** Counts and hashes what has left the stream's buffer. With an encoding, that buffer is not measured in bytes. */
  #account(): void {
    const consumed = this.#pushed - (this.readableEncoding ? 0 : this.readableLength);
    while (this.#consumed < consumed) {
      const chunk = this.#buffered.shift() as Uint8Array;
      const taken = chunk.subarray(0, consumed - this.#consumed);
      if (taken.length < chunk.length) this.#buffered.unshift(chunk.subarray(taken.length));
      this.#hash?.update(taken);
      this.#consumed += taken.length;
    }
  }
}
