import { asStorageError, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Entry, Range, Reply } from '../core/manager.js';
import type { Caller, Try } from './caller.js';
import type { Retry } from './retry.js';

/** The file that a read is of. Once `version` or `size` is set, every reply must agree with it. */
export interface Subject {
  readonly at: Location;
  version?: string;
  size?: number;
}

/** What is read from: a `Response`, or a part of one. */
export type Flow = Omit<Response, 'isOpen'>;

/** One request for bytes. It gives those from the wanted start on, wherever the store began. */
export class Response {
  /** Where in the file the next byte from `next` belongs. */
  position: number;
  /** Where the range that was asked for ends. */
  readonly end: number;
  #skip: number;
  #lastChunk: Uint8Array | undefined;
  #chunks: AsyncIterator<Uint8Array> | undefined;

  private constructor(
    readonly reply: Reply,
    readonly request: Try,
    /** Milliseconds from the request to the reply. */
    readonly latency: number,
    range: Range | undefined,
    private readonly caller: Caller,
  ) {
    this.position = startOf(range, reply);
    this.end = Math.min((range && 'end' in range && range.end) || Infinity, reply.entry.size ?? Infinity);
    this.#skip = this.position - reply.offset;
    this.#chunks = reply.body[Symbol.asyncIterator]();
  }

  /** One try. `onSent` is told when the request has left the queue. A caller that `borrows` ends each chunk's `loan`. */
  static async request(
    caller: Caller,
    subject: Subject,
    range: Range | undefined,
    retry: Retry,
    { onSent, borrows }: { onSent?(request: Try): void; borrows?: boolean } = {},
  ): Promise<Response> {
    const request = await caller.begin(retry, { streams: true });
    onSent?.(request);
    const sentAt = performance.now();
    let response: Response | undefined;
    try {
      const call = Object.assign(request.call, { range, version: subject.version, transfer: subject, borrows });
      const reply = await request.attempt.wait(caller.manager.read(subject.at, call));
      response = new Response(reply, request, performance.now() - sentAt, range, caller);
      checkSameFile(subject, reply.entry);
      if (response.#skip < 0 && response.position < (reply.entry.size ?? Infinity)) {
        throw new StorageError(
          'UNAVAILABLE',
          `asked for the bytes from ${response.position}, got those from ${reply.offset}`,
        );
      }
      return response;
    } catch (error) {
      request.fail(error);
      response?.close();
      throw error;
    }
  }

  /** The next bytes before `end`, or `undefined` when the body has none. After an error the response is closed. */
  async next(end: number): Promise<Uint8Array | undefined> {
    while (this.#chunks) {
      const chunk = await this.#pull(this.#chunks, end);
      if (!chunk) break;
      const from = Math.min(Math.max(0, this.#skip), chunk.length);
      const to = Math.min(chunk.length, from + Math.max(0, end - this.position));
      this.#skip -= from;
      if (to < chunk.length) this.#refuseOrDropExcess(end);
      if (to <= from) continue;
      this.position += to - from;
      this.#lastChunk = this.reply.body.giveBack && chunk;
      return to - from === chunk.length ? chunk : chunk.subarray(from, to);
    }
    return undefined;
  }

  /** What gives back the bytes that `next` gave last, if they are lent. */
  loan(): (() => void) | undefined {
    const chunk = this.#lastChunk;
    return chunk && (() => this.reply.body.giveBack?.(chunk));
  }

  /** Whether the body, as far as it has come, stops before the wanted start. */
  get isBehind(): boolean {
    return this.#skip > 0;
  }

  get isOpen(): boolean {
    return this.#chunks !== undefined;
  }

  close(): void {
    const chunks = this.#chunks;
    this.#chunks = undefined;
    if (!chunks) return;
    this.request.attempt.abort();
    this.request.attempt.end();
    chunks.return?.().catch(() => {});
  }

  /** Reading on to the body's own end frees its connection for reuse, and lets the manager make its last checks. */
  async #pull(chunks: AsyncIterator<Uint8Array>, end: number): Promise<Uint8Array | undefined> {
    try {
      const { done, value } = await this.request.attempt.wait(chunks.next());
      if (!done) {
        const pause = this.caller.pace(this.caller.settings.throttles.read, value.length);
        return pause ? await pause.then(() => value) : value;
      }
      this.#chunks = undefined;
      this.request.attempt.end();
    } catch (error) {
      this.request.fail(error);
      this.close();
      if (this.position < end || !asStorageError(error).retryable) throw error;
    }
    return undefined;
  }

  #refuseOrDropExcess(end: number): void {
    this.close();
    if (end === this.reply.entry.size)
      throw new StorageError('SOURCE_CHANGED', `it has more than the ${end} bytes that were announced`);
  }
}

function startOf(range: Range | undefined, { entry, offset, ranged }: Reply): number {
  if (!range) return 0;
  if ('start' in range) return range.start;
  return ranged && entry.size !== undefined ? Math.max(0, entry.size - range.last) : offset;
}

function checkSameFile({ version, size }: Subject, entry: Entry): void {
  const resized = size !== undefined && entry.size !== undefined && entry.size !== size;
  if (resized || (version !== undefined && entry.version !== version)) {
    throw new StorageError('SOURCE_CHANGED', 'it has changed since it was first seen');
  }
}

/** The error for a body that ended cleanly with none of the bytes that are still missing. */
export function endedEarly(position: number): StorageError {
  return new StorageError('UNAVAILABLE', `the reply ended early, at byte ${position}`);
}
