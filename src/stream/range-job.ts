import { StorageError } from '../core/errors.js';
import type { Caller, Try } from './caller.js';
import { endedEarly, type Flow, Response, type Subject } from './response.js';

/** Where ranges go as they come. */
export interface RangeSink {
  /** The offset up to which bytes can be taken without a wait. */
  horizon(): number;
  /** How far apart the ranges that are under way may lie. */
  readonly span: number;
  /** Calls `giveBack` once it is done with `chunk`. Returns a promise only if the caller must wait before it writes more. */
  write(offset: number, chunk: Uint8Array, giveBack?: () => void): Promise<void> | undefined;
  /** No more bytes will follow those that end at this offset. */
  rangeEnded?(end: number): void;
  /** Takes over a range's failure at this offset, so that the ranges before it can finish. */
  rangeFailed?(offset: number, error: unknown): void;
}

/** The store has stopped honouring ranges, so the rest must come in one stream. */
export class RangesIgnored extends StorageError {
  constructor() {
    super('UNAVAILABLE', 'the store stopped honouring ranges', { retryable: false });
  }
}

const TOO_SLOW = new StorageError('UNAVAILABLE', 'the connection was too slow');

/** Fetches one range to its end, over as many requests as that takes. Times are in milliseconds. */
export class RangeJob {
  position: number;
  /** How often its connection was replaced for being slow. */
  replacements = 0;
  /** When the current request was sent. Absent between requests. */
  sentAt: number | undefined;
  /** How long the current request took to be answered. */
  latency: number | undefined;
  /** When its last request failed. */
  failedAt = -Infinity;
  /** Whether it waits for the sink. */
  blocked = false;
  #request: Try | undefined;
  #flow = { since: 0, from: 0 };

  constructor(
    readonly start: number,
    /** It may be lowered meanwhile, to give the rest to another job. */
    public end: number,
    private response?: Flow,
  ) {
    this.position = start;
  }

  /** The current request's bytes, and the time that the store has had for them. */
  flow(now: number): { bytes: number; time: number } {
    return { bytes: this.position - this.#flow.from, time: now - this.#flow.since };
  }

  /** Drops the connection and goes on over another. */
  replace(): void {
    this.replacements++;
    this.sentAt = undefined;
    (this.response?.request ?? this.#request)?.attempt.abort(TOO_SLOW);
  }

  async run(caller: Caller, subject: Subject, sink: RangeSink, onBytes: (count: number) => void): Promise<void> {
    const retry = caller.retry(subject.at);
    const onSent = (request: Try) => {
      this.#request = request;
      this.sentAt = performance.now();
    };
    // A throttle is kept more evenly by the small chunks of an ordinary body.
    const borrows = caller.settings.throttles.read.length === 0;
    while (this.position < this.end) {
      const from = this.position;
      this.latency = undefined;
      try {
        const range = { start: from, end: this.end };
        this.response ??= await Response.request(caller, subject, range, retry, { onSent, borrows });
        if (!this.response.reply.ranged) throw new RangesIgnored();
        await this.#drain(this.response, sink, (count) => {
          retry.progressed();
          onBytes(count);
        });
        if (this.position === from && from < this.#limitIn(this.response)) throw endedEarly(from);
      } catch (error) {
        this.sentAt = undefined;
        if (error === TOO_SLOW) continue;
        this.failedAt = performance.now();
        await retry.after(error, this.position);
      } finally {
        this.response?.close();
        this.response = undefined;
      }
    }
    sink.rangeEnded?.(this.end);
  }

  /**
   * A manager may find out only at the end of a range that the file has changed. So a reply that is not read to its end
   * leaves the last byte to one that is.
   */
  #limitIn(response: Flow): number {
    return this.end < response.end ? this.end - 1 : this.end;
  }

  async #drain(response: Flow, sink: RangeSink, onBytes: (count: number) => void): Promise<void> {
    this.#flow = { since: performance.now(), from: this.position };
    this.latency = response.latency;
    this.sentAt ??= this.#flow.since;
    while (this.end >= response.end || this.position < this.#limitIn(response)) {
      let chunk = await response.next(this.end);
      if (!chunk) return;
      const wanted = this.#limitIn(response) - this.position;
      if (chunk.length > wanted) chunk = chunk.subarray(0, wanted);
      const room = sink.write(this.position, chunk, response.loan());
      this.position += chunk.length;
      onBytes(chunk.length);
      if (!room) continue;
      const blockedAt = performance.now();
      this.blocked = true;
      await room;
      this.blocked = false;
      this.#flow.since += performance.now() - blockedAt;
    }
  }
}
