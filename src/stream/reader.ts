import { throwIfAborted } from '../core/abort.js';
import { hasCode, locate, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Entry, Range, StagedFile, Verifier } from '../core/manager.js';
import type { Body } from '../core/object.js';
import { MIB, type ReadTuning } from '../core/options.js';
import type { Caller } from './caller.js';
import { checksumVerifiers, verified } from './digest.js';
import { readInOneStream } from './in-one-stream.js';
import { readInOrder } from './in-order.js';
import { readInPlace, writeInPlace } from './in-place.js';
import { isUnchanged, PlainRequest } from './plain-request.js';
import { RangesIgnored } from './range-job.js';
import type { Span } from './range-scheduler.js';
import { type Flow, Response, type Subject } from './response.js';
import { USUAL_WIDTH } from './width.js';

/** A file up to this size costs one request. */
export const PROBE_SIZE = 2 * MIB;
/** How often a version is asked for again, in case another mirror has it. */
const MIRROR_TRIES = 12;
const DEFAULT_READ_AHEAD = 64 * MIB;

export interface ReadRequest extends ReadTuning {
  /** Only `Store.open` takes one below 0. */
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
  readonly #plain: PlainRequest | undefined;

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
    const headSize = request.chunkSize ?? PROBE_SIZE;
    if (startsPlain(caller, request) && this.seekable && this.span.end > position + headSize) {
      this.#plain = new PlainRequest(first, headSize, connectionsFor(caller, request).first);
    }
  }

  static async open(caller: Caller, at: Location, request: ReadRequest): Promise<Reader> {
    const subject = { at, version: request.version };
    const reopen = (reader: Reader, changes: ReadRequest) => {
      reader.close();
      return Reader.open(caller, at, { ...request, version: reader.entry.version, ...changes });
    };
    const range = startsPlain(caller, request)
      ? firstRange({ ...request, chunkSize: undefined }, false)
      : firstRange(request, connectionsFor(caller, request).most > 1);
    const response = await requestFirst(caller, subject, range);
    const reader = new Reader(caller, subject, request, response);
    if (typeof request.start === 'function') {
      const start = reader.#pickStart(request.start);
      if (start > 0) return reopen(reader, { start });
    }
    if (!response.reply.ranged || reader.#pinned) return reader;
    // With nothing to pin later ranges to, all the bytes must come in one reply.
    if (request.last !== undefined && !request.oneStream && reader.span.start > 0)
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
    return this.seekable && this.span.end > this.#head.end;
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
    let total = 0;
    const onMore = (bytes: number) => {
      total = Math.max(total, bytes);
      onTotal(total);
    };
    await readInPlace(this.#plan(), this.span, file, onMore)
      .catch((error) => this.#fillPlainly(file, onMore, error))
      .finally(() => this.#plain?.close());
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
      const flow = await this.#plainRest(rest.start);
      if (!flow && !this.#blamesRanges(error)) throw error;
      yield* readInOneStream(this.caller, this.subject, rest, true, flow);
    } finally {
      this.#plain?.close();
    }
  }

  /** After ranges have failed with `error`, writes all that the plain request has left to give. */
  async #fillPlainly(file: StagedFile, onTotal: (bytes: number) => void, error: unknown): Promise<void> {
    const flow = await this.#plainRest();
    if (!flow) throw this.#blamesRanges(error) ? new RangesIgnored() : error;
    const rest = { start: flow.position, end: this.span.end };
    await writeInPlace(readInOneStream(this.caller, this.subject, rest, true, flow), rest, this.span, file, onTotal);
  }

  async #plainRest(start?: number): Promise<Flow | undefined> {
    const { caller, subject, entry } = this;
    throwIfAborted(caller.settings.signal);
    if (!this.#plain?.isHeld) return undefined;
    const { failure } = this.#plain;
    if (hasCode(failure, 'SOURCE_CHANGED') && !(await isUnchanged(caller, subject.at, entry))) throw failure;
    return this.#plain.rest(start ?? this.#plain.position);
  }

  /** Whether one new request may be served where many were not. */
  #blamesRanges(error: unknown): boolean {
    return error instanceof RangesIgnored || (this.#plain !== undefined && hasCode(error, 'PERMISSION_DENIED'));
  }

  get #head(): Flow {
    return this.#plain?.head ?? this.first;
  }

  #plan() {
    const { caller, subject, request } = this;
    const connections = connectionsFor(caller, request);
    return { caller, subject, first: this.#head, plain: this.#plain, connections, chunkSize: request.chunkSize };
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

function startsPlain(caller: Caller, request: ReadRequest): boolean {
  const isParallel = request.last === undefined && connectionsFor(caller, request).most > 1;
  return isParallel && Boolean(caller.manager.capabilities.mayRefuseRanges);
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
  let mirrors = caller.manager.capabilities.mayRefuseRanges ? MIRROR_TRIES : 0;
  for (;;) {
    try {
      return await Response.request(caller, subject, range, retry);
    } catch (error) {
      if (!hasCode(error, 'SOURCE_CHANGED') || mirrors-- <= 0) await retry.after(error);
    }
  }
}
