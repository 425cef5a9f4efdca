import { hash } from 'node:crypto';
import { linkedController, throwIfAborted } from '../core/abort.js';
import { asStorageError, hasCode } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Call, Entry, Upload, WriteCall } from '../core/manager.js';
import { MIB } from '../core/options.js';
import type { Caller, CallTraits } from './caller.js';
import { widthUnder } from './throttle.js';
import { PartWidth } from './width.js';

/** What a write asks for, whichever way it is sent. */
export type WriteTerms = Omit<WriteCall, keyof Call>;

/** Spelt out, as V8 is many times slower to spread two objects into one, and this runs for every file. */
export function writeCall(
  { signal, options, limits, touch, sent }: Call,
  terms: WriteTerms,
  size = terms.size,
): WriteCall {
  const { attributes, ifAbsent, ifVersion, durable, sparse, stamp, native, resume } = terms;
  return {
    signal,
    options,
    limits,
    touch,
    sent,
    attributes,
    ifAbsent,
    ifVersion,
    durable,
    sparse,
    stamp,
    native,
    resume,
    size,
  };
}

/** The `resume` of a write whose bytes come from the file `entry` at `from`, if a later run could tell that version. */
export function resumeOf(from: Location, { version, size }: Entry, partSize?: number): WriteTerms['resume'] {
  if (version === undefined || size === undefined) return undefined;
  return { source: hash('sha256', JSON.stringify([String(from), version, size, partSize])) };
}

/** An upload in parts: several at once, each retried alone, and aborted unless it is committed or can be resumed. */
export class Multipart {
  readonly #sending = new Set<Promise<void>>();
  readonly #controller: ReturnType<typeof linkedController>;
  readonly #width: PartWidth;
  #upload: Upload | undefined;
  #bytes = 0;

  private constructor(
    private readonly caller: Caller,
    private readonly at: Location,
    private readonly terms: WriteTerms,
  ) {
    this.#controller = linkedController(caller.settings.signal);
    this.#width = new PartWidth(caller.manager.capabilities.connections);
  }

  /** Runs `work`, which ends with `commit` unless it sends no part. */
  static async run<T>(
    caller: Caller,
    at: Location,
    terms: WriteTerms,
    work: (parts: Multipart) => Promise<T>,
  ): Promise<T> {
    const parts = new Multipart(caller, at, terms);
    try {
      return await work(parts);
    } catch (error) {
      parts.#fail(error);
      await Promise.all(parts.#sending);
      const upload = parts.#upload;
      if (upload && !(upload.resumable && parts.#mayPass()))
        await caller.cleanUp(at, 'the unfinished upload', (call) => upload.abort(call));
      throw parts.signal.reason;
    } finally {
      parts.#controller.detach();
    }
  }

  /** Aborts with the first failure. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  async start(): Promise<Upload> {
    const { caller, at, terms } = this;
    const manager = caller.managerWith('startUpload', at);
    this.#upload ??= await caller.call(at, (call) => manager.startUpload(at, writeCall(call, terms)), {
      decisive: true,
    });
    return this.#upload;
  }

  /** Waits until another part may be sent. */
  async vacancy(): Promise<void> {
    const { concurrency = this.#width.limit } = await this.start();
    // Under a throttle, more parts at once would only leave each connection idle for longer.
    const most = Math.min(concurrency, widthUnder(this.caller.settings.throttles.write, MIB));
    while (this.#sending.size >= most) await Promise.race(this.#sending);
    throwIfAborted(this.signal);
  }

  /** Sends a part in the background. `settled` is told whether it went at the first try. */
  send(
    size: number,
    request: (call: Call) => Promise<void>,
    traits: CallTraits<void>,
    settled: (outcome: 'sent' | 'resent' | 'failed') => void = () => {},
  ): void {
    this.#bytes += size;
    let tries = 0;
    const counted = async (call: Call) => {
      tries++;
      const [took, startedAt] = [this.#width.start(size), performance.now()];
      await request(call);
      took(performance.now() - startedAt);
    };
    const sending = this.caller
      .withSignal(this.signal)
      .call(this.at, counted, traits)
      .then(
        () => settled(tries === 1 ? 'sent' : 'resent'),
        (error) => {
          settled('failed');
          throw error;
        },
      )
      .catch((error) => this.#fail(error))
      .then(() => void this.#sending.delete(sending));
    this.#sending.add(sending);
  }

  async commit(): Promise<Entry> {
    await Promise.all(this.#sending);
    throwIfAborted(this.signal);
    const upload = await this.start();
    return this.caller.call(this.at, (call) => upload.commit(call), { decisive: true, silentWork: this.#bytes });
  }

  /** Whether a later run could get past the failure. */
  #mayPass(): boolean {
    const { reason } = this.signal;
    if (this.caller.settings.signal.aborted) return true;
    return hasCode(reason, 'UNAVAILABLE', 'TIMEOUT', 'UNAUTHENTICATED') && !reason.uploadLost;
  }

  #fail(error: unknown): void {
    if (!this.signal.aborted) this.#controller.abort(asStorageError(error));
  }
}
