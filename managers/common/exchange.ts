import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { abortError, onAbort, throwIfAborted } from '../../src/core/abort.js';
import { messageOf, StorageError } from '../../src/core/errors.js';
import type { Call } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { KIB } from '../../src/core/options.js';
import { safeCause } from '../../src/core/redact.js';
import { connectionError } from './network-errors.js';

/** Small enough that even a slow link shows progress within the timeout. */
const SLICE = 64 * KIB;

/** The part of a call that stops a request and hears of its progress. */
export type Watch = Pick<Call, 'signal' | 'touch'>;

/** One HTTP request and its reply. Steps come one at a time; one that fails or is aborted destroys the request. */
export class Exchange {
  readonly #request: ClientRequest;
  #response: IncomingMessage | undefined;
  #failure: StorageError | undefined;
  #invited = false;
  #wake = () => {};

  constructor(request: ClientRequest) {
    this.#request = request
      .on('response', (response) => {
        this.#response = response.on('error', () => {});
        this.#wake();
      })
      .on('continue', () => this.#invite())
      .on('error', (error) => this.#fail(networkError(error)))
      .on('close', () => {
        if (!this.#response || !request.writableEnded) this.#fail(closedEarly());
        this.#wake();
      });
  }

  /** A reply other than success. It may come before the whole body is sent, and then no more is sent. */
  get refusal(): IncomingMessage | undefined {
    return (this.#response?.statusCode ?? 0) >= 300 ? this.#response : undefined;
  }

  /** After `Expect: 100-continue`: waits for the server's word, but not for long, as some never give one. */
  async awaitInvitation(patience: number, watch: Watch): Promise<void> {
    this.#request.flushHeaders();
    const timer = setTimeout(() => this.#invite(), patience);
    await this.#until(() => this.#invited || this.#response !== undefined, watch).finally(() => clearTimeout(timer));
  }

  /** Sends a piece of the body, calling `touch` as the connection takes it. */
  async write(data: Uint8Array, watch: Watch): Promise<void> {
    for (const slice of slices(data)) {
      if (this.refusal) return;
      await this.#flush((done) => this.#request.write(slice, done), watch);
    }
  }

  /** Sends the last of the body and waits for the reply's head. */
  async finish(data: Uint8Array | undefined, watch: Watch): Promise<IncomingMessage> {
    const split = Math.max(0, (data?.length ?? 0) - SLICE);
    if (data && split > 0) await this.write(data.subarray(0, split), watch);
    if (!this.refusal) await this.#flush((done) => this.#request.end(data?.subarray(split), done), watch);
    await this.#until(() => this.#response !== undefined, watch);
    const response = this.#response as IncomingMessage;
    // Half a request leaves the connection unusable.
    if (!this.#request.writableFinished) response.once('close', () => this.destroy());
    return response;
  }

  /** Cuts the connection, so that the server cannot take what it has for a whole body. */
  destroy(): void {
    this.#request.destroy();
  }

  async #flush(send: (done: (error?: Error | null) => void) => void, watch: Watch): Promise<void> {
    await this.#until(() => this.refusal !== undefined || !this.#failure, watch);
    let flushed = false;
    send((error) => {
      if (error) return this.#fail(connectionError(error) ?? closedEarly());
      flushed = true;
      this.#wake();
    });
    await this.#until(() => flushed || this.refusal !== undefined, watch);
  }

  async #until(reached: () => boolean, watch: Watch): Promise<void> {
    const forget = onAbort(watch.signal, () => this.#fail(abortError(watch.signal)));
    try {
      while (watch.signal.aborted || !reached()) {
        if (this.#failure) {
          this.destroy();
          throw this.#failure;
        }
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      watch.touch();
    } finally {
      forget();
    }
  }

  #invite(): void {
    this.#invited = true;
    this.#wake();
  }

  #fail(error: StorageError): void {
    this.#failure ??= error;
    this.#wake();
  }
}

export function* slices(data: Uint8Array): Generator<Uint8Array> {
  for (let offset = 0; offset < data.length; offset += SLICE) yield data.subarray(offset, offset + SLICE);
}

/** A reply's content, with its errors classified. It is released when the reader stops or `signal` aborts. */
export function bodyOf(response: Readable, signal: AbortSignal): Body {
  let wake = () => {};
  for (const event of ['readable', 'end', 'error', 'close']) response.on(event, () => wake());
  const forget = onAbort(signal, () => discard(response));
  const release = async () => {
    forget();
    discard(response);
    return { done: true, value: undefined } as const;
  };
  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    for (;;) {
      throwIfAborted(signal);
      // What arrived before a cut is still good, so the buffer is read first.
      const value = response.read();
      if (value) return { done: false, value };
      if (response.readableEnded) return release();
      if (response.destroyed) {
        forget();
        throw response.errored ? networkError(response.errored) : closedEarly();
      }
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  };
  return { [Symbol.asyncIterator]: () => ({ next, return: release }) };
}

/** Reads a whole reply that is known to be small, such as a listing or an error. */
export async function collect(response: Readable, watch: Watch): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of bodyOf(response, watch.signal)) {
    chunks.push(chunk);
    watch.touch();
  }
  return Buffer.concat(chunks);
}

/** Drops the rest of a reply. The connection is kept if all of it has arrived. */
export function discard(response: Readable & { complete?: boolean }): void {
  if (!response.complete) response.destroy();
  else while (response.read() !== null);
}

export async function* emptyBody(): Body {}

/** The headers of a reply as plain text. */
export function headersOf({ headers }: IncomingMessage): Record<string, string> {
  const cookies = headers['set-cookie'];
  return { ...headers, ...(cookies && { 'set-cookie': cookies.join(', ') }) } as Record<string, string>;
}

function networkError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const reason = `the request failed: ${messageOf(error)}`;
  return connectionError(error) ?? new StorageError('UNKNOWN', reason, { cause: safeCause(error) });
}

function closedEarly(): StorageError {
  return new StorageError('UNAVAILABLE', 'the connection closed early');
}
