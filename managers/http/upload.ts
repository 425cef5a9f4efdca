import type { IncomingMessage } from 'node:http';
import { asStorageError, StorageError } from '../../src/core/errors.js';
import type { Call, Entry, Part, Upload, WriteCall } from '../../src/core/manager.js';
import type { Connections } from '../common/connections.js';
import type { Exchange } from '../common/exchange.js';
import { discard } from '../common/reply.js';
import { replyError, statusOf } from './errors.js';
import { validatorOf } from './reader.js';
import { follow, isRedirect, type Route } from './route.js';

const CONTINUE_PATIENCE = 1000;

/** What the reply to a PUT says was stored. */
export function stored(response: IncomingMessage, size: number): Entry {
  if (statusOf(response) >= 300) {
    throw replyError(
      'PUT',
      response,
      isRedirect(response) ? 'it came too late to follow; give the final URL' : undefined,
    );
  }
  discard(response);
  // A server that answers a PUT as it would a GET gives the ETag of the old file.
  const isReceipt = statusOf(response) !== 200 || response.headers['content-length'] === '0';
  return { type: 'file', size, version: isReceipt ? validatorOf({ etag: response.headers.etag }) : undefined };
}

/** One PUT whose body is the parts in order. Nothing can be sent twice, so a failure loses the upload. */
export class StreamedUpload implements Upload {
  readonly concurrency = 1;
  readonly #connections: Connections;
  readonly #route: Route;
  readonly #size: number | undefined;
  #exchange: Exchange | undefined;
  #failure: StorageError | undefined;
  #taken = 0;
  /** The newest byte waits here: a server that has every byte that was announced commits by itself. */
  #held = new Uint8Array();

  constructor(connections: Connections, route: Route, { size }: WriteCall) {
    this.#connections = connections;
    this.#route = route;
    this.#size = size;
  }

  async put({ data }: Part & { data: Uint8Array }, call: Call): Promise<void> {
    await this.#step(call, async (exchange) => {
      this.#taken += data.length;
      if (this.#taken > (this.#size ?? Number.POSITIVE_INFINITY)) throw this.#wrongSize();
      await exchange.write(this.#held, call);
      await exchange.write(data.subarray(0, -1), call);
      this.#held = Uint8Array.from(data.subarray(-1));
      if (exchange.refusal) stored(exchange.refusal, this.#taken);
    });
  }

  commit(call: Call): Promise<Entry> {
    return this.#step(call, async (exchange) => {
      if (this.#taken !== (this.#size ?? this.#taken)) throw this.#wrongSize();
      return stored(await exchange.finish(this.#held, call), this.#taken);
    });
  }

  async abort(): Promise<void> {
    this.#exchange?.destroy();
  }

  async #step<T>(call: Call, step: (exchange: Exchange) => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    this.#exchange ??= await this.#open(call, true);
    try {
      return await step(this.#exchange);
    } catch (error) {
      this.#exchange.destroy();
      const { code, message, retryable, throttled, retryAfter, disconnected, cause } = asStorageError(error);
      this.#failure = new StorageError(code, message, {
        retryable,
        throttled,
        retryAfter,
        disconnected,
        cause,
        uploadLost: true,
      });
      throw this.#failure;
    }
  }

  /** Asks before it sends, so that a redirect or a refusal comes while the whole body is still to be had. */
  async #open(call: Call, ask: boolean): Promise<Exchange> {
    const framing = this.#size === undefined ? { 'transfer-encoding': 'chunked' } : { 'content-length': this.#size };
    let exchange!: Exchange;
    const { response } = await follow('PUT', this.#route, call, async (route) => {
      const headers = { ...route.headers, ...framing, ...(ask && { expect: '100-continue' }) };
      exchange = this.#connections.start({ ...route, method: 'PUT', headers }, call.signal);
      if (ask) await exchange.awaitInvitation(CONTINUE_PATIENCE, call);
      if (exchange.refusal) exchange.destroy();
      return exchange.refusal;
    });
    if (!response) return exchange;
    if (statusOf(response) === 417) return this.#open(call, false);
    throw replyError('PUT', response);
  }

  #wrongSize(): StorageError {
    return new StorageError('INVALID_ARGUMENT', `the content is not the ${this.#size} bytes that were announced`);
  }
}
