import { throwIfAborted } from '../core/abort.js';
import { locate, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Entry, Range, StagedFile, Verifier } from '../core/manager.js';
import type { Body } from '../core/object.js';
import { MIB, type ReadTuning } from '../core/options.js';
import type { Caller } from './caller.js';
import { checksumVerifiers, verified } from './digest.js';
import { readInOneStream } from './in-one-stream.js';
import { readInOrder } from './in-order.js';
import { readInPlace } from './in-place.js';
import { RangesIgnored } from './range-job.js';
import type { Span } from './range-scheduler.js';
import { Response, type Subject } from './response.js';
import { USUAL_WIDTH } from './width.js';

/** A file up to this size costs one request. */
export const PROBE_SIZE = 2 * MIB;
const DEFAULT_READ_AHEAD = 64 * MIB;

export interface ReadRequest extends ReadTuning {
  start?: number | ((entry: Entry) => number);
  size?: number;
  /** In place of `start`: the last bytes, or the whole file if they cannot be had alone. */
  last?: number;
  version?: string;
  checksum?: string;
  /** Ask for everything in one request. */
  oneStream?: boolean;
}

/** A read of one version of one file, opened by its first range. Consume it once, with `body` or `fill`. */
export class Reader {
  readonly entry: Entry;
  readonly headers: Record<string, string>;
  /** The bytes that are wanted. `end` is Infinity if the size is unknown. */
  readonly span: Span;
  /** Whether pieces from several requests are sure to fit together, or will be found out if they do not. */
  readonly #pinned: boolean;

  private constructor(
    private readonly caller: Caller,
    private readonly subject: Subject,
    private readonly request: ReadRequest,
    private readonly first: Response,
  ) {
    const { reply, position } = first;
    const { size = Infinity, version } = reply.entry;
    this.entry = reply.entry;
    this.headers = reply.headers ?? {};
    this.span = { start: Math.min(position, size), end: Math.min(size, position + (request.size ?? Infinity)) };
    this.#pinned = version !== undefined || request.checksum !== undefined;
    subject.size = reply.entry.size;
    // A digest proves the bytes better than a version, which some servers make up anew for each reply.
    if (request.checksum === undefined) subject.version = version;
  }

  static async open(caller: Caller, at: Location, request: ReadRequest): Promise<Reader> {
    const subject = { at, version: request.version };
    const reopen = (reader: Reader, changes: ReadRequest) => {
      reader.close();
      return Reader.open(caller, at, { ...request, version: reader.entry.version, ...changes });
    };
    const range = firstRange(request, connectionsFor(caller, request).most > 1);
    const response = await requestFirst(caller, subject, range);
    const reader = new Reader(caller, subject, request, response);
    if (typeof request.start === 'function') {
      const start = reader.#pickStart(request.start);
      if (start > 0) return reopen(reader, { start });
    }
    if (!response.reply.ranged || reader.#pinned) return reader;
    // With nothing to pin later ranges to, all the bytes must come in one reply.
    if (request.last !== undefined && reader.span.start > 0)
      return reopen(reader, { last: undefined, oneStream: true });
    return reader.span.end > response.end ? reopen(reader, { start: response.position, oneStream: true }) : reader;
  }

  /** The number of bytes that will be given, if it is known. */
  get length(): number | undefined {
    return this.entry.size === undefined ? undefined : this.span.end - this.span.start;
  }

  /** Whether `fill` can be used, and other ranges of this version be asked for. */
  get seekable(): boolean {
    return this.#pinned && this.first.reply.ranged && this.entry.size !== undefined;
  }

  /** Whether there is more to fetch than the first request brings, in ranges. */
  get parallel(): boolean {
    return this.seekable && this.span.end > this.first.end;
  }

  /** New checks of the bytes in order: against the user's checksum, and for a whole file against the store's. */
  verifiers(): Verifier[] {
    const whole = this.span.start === 0 && this.span.end === (this.entry.size ?? Infinity);
    const stored = whole ? this.entry.verifier?.() : undefined;
    return [...(stored ? [stored] : []), ...checksumVerifiers(this.request.checksum, this.subject.at)];
  }

  /** The bytes in order, checked. */
  body(): Body {
    const { caller, subject, span, first } = this;
    if (span.start === span.end && this.entry.size !== 0) this.close();
    const bytes = this.parallel ? this.#inOrder() : readInOneStream(caller, subject, span, this.#pinned, first);
    return verified(bytes, this.verifiers());
  }

  /** Writes the bytes into `file` in any order, then checks them. */
  async fill(file: StagedFile, onTotal: (bytes: number) => void): Promise<void> {
    await readInPlace(this.#plan(), this.span, file, onTotal);
    const verifiers = this.verifiers();
    if (verifiers.length === 0) return;
    for await (const _ of verified(file.readBack(), verifiers)) throwIfAborted(this.caller.settings.signal);
  }

  /** Frees the first request. Later ones end with the body, or with the caller's signal. */
  close(): void {
    this.first.close();
  }

  async *#inOrder(): Body {
    const rest = { ...this.span };
    try {
      for await (const chunk of readInOrder(this.#plan(), this.span, this.request.readAhead ?? DEFAULT_READ_AHEAD)) {
        rest.start += chunk.length;
        yield chunk;
      }
    } catch (error) {
      if (!(error instanceof RangesIgnored)) throw error;
      yield* readInOneStream(this.caller, this.subject, rest, true);
    }
  }

  #plan() {
    const { caller, subject, first, request } = this;
    return { caller, subject, first, connections: connectionsFor(caller, request), chunkSize: request.chunkSize };
  }

  #pickStart(pick: (entry: Entry) => number): number {
    try {
      const start = pick(this.entry);
      if (Number.isSafeInteger(start) && start >= 0) return start;
      throw locate(
        new StorageError('INVALID_ARGUMENT', 'option "start" must return a whole number of 0 or more'),
        this.subject.at,
      );
    } catch (error) {
      this.close();
      throw error;
    }
  }
}

function connectionsFor({ manager: { capabilities } }: Caller, { chunks, oneStream }: ReadRequest) {
  const most = oneStream || capabilities.local ? 1 : (chunks ?? capabilities.connections ?? USUAL_WIDTH);
  return { first: Math.min(most, chunks ?? USUAL_WIDTH), most };
}

function firstRange(
  { start: asked, size = Infinity, last, chunkSize, oneStream }: ReadRequest,
  parallel: boolean,
): Range | undefined {
  if (last !== undefined) return { last };
  const start = typeof asked === 'number' ? asked : 0;
  const most = oneStream ? Infinity : (chunkSize ?? (parallel ? PROBE_SIZE : Infinity));
  const end = start + Math.max(1, Math.min(size, most));
  if (end <= Number.MAX_SAFE_INTEGER) return { start, end };
  // Only a reply to a range shows whether a store can seek.
  return oneStream && start === 0 ? undefined : { start };
}

async function requestFirst(caller: Caller, subject: Subject, range: Range | undefined): Promise<Response> {
  const retry = caller.retry(subject.at);
  for (;;) {
    try {
      return await Response.request(caller, subject, range, retry);
    } catch (error) {
      await retry.after(error);
    }
  }
}
