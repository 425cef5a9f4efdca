import type { ClientRequest, IncomingMessage } from 'node:http';
import { abortError, onAbort } from '../../src/core/abort.js';
import type { StorageError } from '../../src/core/errors.js';
import type { ReadCall } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { KIB } from '../../src/core/options.js';
import { closedEarly, connectionError, networkError } from './network-errors.js';

/** Small enough that even a slow link shows progress within the timeout. */
const SLICE = 64 * KIB;

/** The part of a call that stops a request, hears of its progress, and says how its reply is read. */
export type Watch = Pick<ReadCall, 'signal' | 'touch' | 'sent' | 'borrows'>;

/** A request's body: its bytes, or a way to read them for each try. */
export type Payload = Uint8Array | { length: number; read(): Body };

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

  /** Sends a piece of the body, reporting it as the connection takes it. */
  async write(data: Uint8Array, watch: Watch): Promise<void> {
    for (const slice of slices(data)) {
      if (this.refusal) return;
      await this.#flush((done) => this.#request.write(slice, done), watch);
      // Only an abort ends the wait badly, and the next step sees that.
      await watch.sent?.(slice.length)?.catch(() => {});
    }
  }

  /** Sends a whole body and waits for the reply's head. */
  async send(body: Payload | undefined, watch: Watch): Promise<IncomingMessage> {
    if (!body || !('read' in body)) return this.finish(body, watch);
    try {
      for await (const chunk of body.read()) {
        await this.write(chunk, watch);
        if (this.refusal) break;
      }
    } catch (error) {
      this.destroy();
      throw error;
    }
    return this.finish(undefined, watch);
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
