import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { onAbort, throwIfAborted } from '../../src/core/abort.js';
import type { Reply } from '../../src/core/manager.js';
import type { Watch } from './exchange.js';
import { lentBodyOf } from './fast-ranges/tap.js';
import { closedEarly, networkError } from './network-errors.js';

/** A reply's content, with its errors classified. It is released when the reader stops or `signal` aborts. */
export function contentOf(response: Readable, signal: AbortSignal): Reply['body'] {
  const lent = lentBodyOf(response);
  if (lent) return lent.content(signal);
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
export async function readWhole(response: Readable, watch: Watch): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of contentOf(response, watch.signal)) {
    chunks.push(chunk);
    watch.touch();
  }
  return Buffer.concat(chunks);
}

/** Drops the rest of a reply. The connection is kept if all of it has arrived. */
export function discard(response: Readable & { complete?: boolean }): void {
  lentBodyOf(response)?.discard();
  if (!response.complete) response.destroy();
  else while (response.read() !== null);
}

/** The headers of a reply as plain text. */
export function headersOf({ headers }: IncomingMessage): Record<string, string> {
  const cookies = headers['set-cookie'];
  return { ...headers, ...(cookies && { 'set-cookie': cookies.join(', ') }) } as Record<string, string>;
}
