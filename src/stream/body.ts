import { pipeline, type Readable, Transform } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { abortable } from '../core/abort.js';
import { asStorageError, StorageError } from '../core/errors.js';
import type { Body, Data } from '../core/object.js';

/** What a user gave to upload, as bytes. */
export interface Input {
  size?: number;
  /** The type of a `Blob`. */
  type?: string;
  /** Whether `open` may be called again. */
  repeatable: boolean;
  /** Only its end says that the write is to be committed. */
  endCommits?: boolean;
  open(): Body;
  /** Destroys a stream that was not read to its end. */
  release(): void;
}

/** Call it before any `await`, so that a stream which fails early has a listener. */
export function toInput(data: Data): Input {
  const bytes = toBytes(data);
  if (bytes) return { size: bytes.length, repeatable: true, open: () => bodyOf(bytes), release() {} };
  if (data instanceof Blob)
    return { size: data.size, type: data.type, repeatable: true, open: () => asBytes(data.stream()), release() {} };
  if (data instanceof ReadableStream && !data.locked) return fromWeb(data);
  if (isNodeStream(data)) {
    if (data.readableEnded) throw new StorageError('INVALID_ARGUMENT', 'the stream has already been read to its end');
    // A pipeline, unlike destroy(), spares the socket of a server's request, so that the server can still reply.
    const relay = new Transform({
      objectMode: data.readableObjectMode,
      highWaterMark: 1,
      // The pipeline asks for the next chunk while this one waits.
      transform: (chunk, _encoding, done) => done(null, chunk instanceof Uint8Array ? Buffer.from(chunk) : chunk),
    });
    pipeline(data, relay, () => {});
    return { repeatable: false, open: () => asBytes(relay), release: () => relay.destroy() };
  }
  if (isAsyncIterable(data)) return { repeatable: false, open: () => asBytes(data), release() {} };
  throw new StorageError('INVALID_ARGUMENT', 'data must be a string, bytes, a Blob, a stream or an async iterable');
}

/** Reads no further ahead than the stream itself does. */
function fromWeb(stream: ReadableStream<unknown>): Input {
  const reader = stream.getReader();
  const chunks = { [Symbol.asyncIterator]: () => ({ next: () => reader.read() }) } as AsyncIterable<unknown>;
  return { repeatable: false, open: () => asBytes(chunks), release: () => void reader.cancel().catch(() => {}) };
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function';
}

export function isNodeStream(value: unknown): value is Readable {
  return typeof (value as Readable | undefined)?.pipe === 'function';
}

export function toBytes(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (typeof value === 'string') return Buffer.from(value);
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return isAnyArrayBuffer(value) ? new Uint8Array(value) : undefined;
}

export function asBuffer(chunk: Uint8Array): Buffer {
  return Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
}

/** Bytes as a body, which is empty if there are none. */
export async function* bodyOf(data?: Uint8Array): Body {
  if (data?.length) yield data;
}

/** A body that `collect` has made already, and need not make again. */
export class Collected implements Body {
  constructor(readonly data: Buffer) {}

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return bodyOf(this.data)[Symbol.asyncIterator]();
  }
}

async function* asBytes(chunks: AsyncIterable<unknown>): Body {
  try {
    for await (const chunk of chunks) {
      const bytes = toBytes(chunk);
      if (!bytes)
        throw new StorageError('INVALID_ARGUMENT', `the data gave a chunk of type ${typeof chunk}, not bytes or text`);
      yield bytes;
    }
  } catch (error) {
    throw asStorageError(error, 'the data to upload failed');
  }
}

/** For a receiver that keeps chunks, or changes them: a producer may reuse a chunk once the next is asked for. */
export async function* copied(body: Body): Body {
  for await (const chunk of body) yield Buffer.from(chunk);
}

/** Stops waiting for a body that stalls once `signal` aborts. */
export async function* untilAborted(body: Body, signal: AbortSignal): Body {
  const iterator = body[Symbol.asyncIterator]();
  try {
    for (;;) {
      const { done, value } = await abortable(iterator.next(), signal);
      if (done) return;
      yield value;
    }
  } finally {
    iterator.return?.().catch(() => {});
  }
}

/** Passes `body` on, reporting the running total. */
export async function* counted(body: Body, onTotal: (bytes: number) => void): Body {
  let total = 0;
  for await (const chunk of body) {
    total += chunk.length;
    onTotal(total);
    yield chunk;
  }
}

/** Passes `body` on, and fails if it is not of `size` bytes. */
export async function* exactly(body: Body, size: number): Body {
  let total = 0;
  for await (const chunk of body) {
    total += chunk.length;
    if (total > size) break;
    yield chunk;
  }
  if (total === size) return;
  throw new StorageError(
    'INVALID_ARGUMENT',
    `the data has ${total > size ? 'more' : 'fewer'} than the ${size} bytes of "size"`,
  );
}

/** All of `body` in a buffer of its own. `size` is the exact length, if that is known. */
export async function collect(body: Body, size?: number): Promise<Buffer> {
  if (body instanceof Collected) return body.data;
  const whole = size === undefined ? undefined : Buffer.allocUnsafe(size);
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    if (whole) whole.set(chunk, length);
    else chunks.push(Buffer.from(chunk));
    length += chunk.length;
  }
  return whole?.subarray(0, length) ?? Buffer.concat(chunks, length);
}
