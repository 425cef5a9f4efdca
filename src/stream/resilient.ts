import { Readable } from 'node:stream';
import { abortable, sleep } from '../core/abort.js';
import { StorageError } from '../core/errors.js';
import * as is from '../core/schema.js';
import { toBytes } from './body.js';
import { backoff, DEFAULT_RETRIES, DEFAULT_RETRY_DELAY } from './retry.js';

/** Where a resilient stream stands when it asks for a new source. The `retry` event carries the same. */
export interface ResumePoint {
  /** The new source must start after this many bytes. */
  bytesRead: number;
  /** Retries so far; 0 for the first source. */
  retryCount: number;
  retries: number;
  lastError?: unknown;
  /** The source that failed. */
  oldStream?: ResumableSource;
}

/** A Node or web stream, or any async iterable of bytes. */
export type ResumableSource = AsyncIterable<Uint8Array | string>;

/** Options of `resilient`. */
export interface ResilientOptions {
  /** Failures in a row without progress that are retried. Default: 5. */
  retries?: number;
  /** The wait before the first retry, in milliseconds. Later ones grow. Default: 100. */
  retryDelay?: number;
  /** Releases a source that is no longer needed, where ending its iteration is not enough. */
  destroyer?(source: ResumableSource): void;
  highWaterMark?: number;
  signal?: AbortSignal;
}

/** A stream that outlives the failures of its sources. */
export interface ResilientStream extends Readable {
  /** May be changed while the stream runs. */
  retries: number;
  readonly retryCount: number;
  readonly bytesRead: number;
}

type Factory = (point: ResumePoint) => ResumableSource | Promise<ResumableSource>;

const SCHEMA: is.SchemaOf<ResilientOptions> = {
  retries: is.count,
  retryDelay: is.milliseconds,
  destroyer: is.callback,
  highWaterMark: is.integer(0),
  signal: is.signal,
};

/**
 * One stream over a series of sources. When a source, or `factory` itself, fails, the stream emits `retry` and asks
 * `factory` for a source of the bytes that are left. A `StorageError` that is not retryable ends it at once.
 */
export function resilient(factory: Factory, options: ResilientOptions = {}): ResilientStream {
  is.checkOptions(options, SCHEMA);
  if (!is.callback.accepts(factory))
    throw new StorageError('INVALID_ARGUMENT', 'resilient() needs a function that returns a stream');
  return new Resuming(factory, options);
}

class Resuming extends Readable implements ResilientStream {
  retries: number;
  retryCount = 0;
  bytesRead = 0;
  readonly #closed = new AbortController();
  readonly #chunks: AsyncIterator<Uint8Array>;

  constructor(factory: Factory, options: ResilientOptions) {
    super({ highWaterMark: options.highWaterMark, signal: options.signal });
    this.retries = options.retries ?? DEFAULT_RETRIES;
    this.#chunks = this.#resume(factory, options);
  }

  override _read(): void {
    this.#chunks
      .next()
      .then(({ done, value }) => this.push(done ? null : value))
      .catch((error) => this.destroy(error));
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    // A signal that is already aborted destroys the stream before this class has its fields.
    if (#closed in this) {
      this.#closed.abort();
      this.#chunks.return?.().catch(() => {});
    }
    callback(error);
  }

  async *#resume(
    factory: Factory,
    { retryDelay = DEFAULT_RETRY_DELAY, destroyer }: ResilientOptions,
  ): AsyncGenerator<Uint8Array> {
    const { signal } = this.#closed;
    let point: ResumePoint = { bytesRead: 0, retryCount: 0, retries: this.retries };
    for (let failures = 0; ; ) {
      let source: ResumableSource | undefined;
      let chunks: AsyncIterator<Uint8Array | string> | undefined;
      try {
        source = await factory(point);
        chunks = source[Symbol.asyncIterator]();
        for (
          let next = await abortable(chunks.next(), signal);
          !next.done;
          next = await abortable(chunks.next(), signal)
        ) {
          const bytes = toBytes(next.value);
          if (!bytes) throw new StorageError('INVALID_ARGUMENT', 'the source gave a chunk that is not bytes or text');
          if (bytes.length === 0) continue;
          this.bytesRead += bytes.length;
          failures = 0;
          // The stream buffers chunks, and the source may reuse one once the next is asked for.
          yield Buffer.from(bytes);
        }
        return;
      } catch (error) {
        if (++failures > this.retries || (error instanceof StorageError && !error.retryable)) throw error;
        const { bytesRead, retries } = this;
        point = { bytesRead, retryCount: ++this.retryCount, retries, lastError: error, oldStream: source };
      } finally {
        chunks?.return?.().catch(() => {});
        if (source) (destroyer ?? destroy)(source);
      }
      await sleep(backoff(failures, retryDelay), signal);
      this.emit('retry', point);
    }
  }
}

function destroy(source: ResumableSource): void {
  (source as Partial<Readable>).destroy?.();
}
