import type { Location } from '../core/location.js';
import type { Entry } from '../core/manager.js';
import type { Caller } from './caller.js';
import { type RangeJob, RangesIgnored } from './range-job.js';
import { type Flow, Response } from './response.js';

/** How long ranges may stand still while one of them has no answer: in milliseconds, or in waits for the first reply. */
const PATIENCE = { least: 1000, replies: 10 };
/** They go out at once, so that they take several connections. */
const SAMPLES = 12;

/**
 * A request for all that is wanted, as any other client would make it. Only its head is read at first. It stays open
 * while ranges are tried for the rest, and brings the rest itself if the server turns out to dislike them.
 */
export class PlainRequest {
  readonly head: Flow;
  /** How the first range failed, if one did. */
  failure: unknown;
  readonly #response: Response;
  readonly #ranges = new AbortController();
  readonly #answered = new Set<RangeJob>();
  #isHeld = true;
  #readers = 0;
  /** What the last chunk held beyond the head. */
  #unread: Uint8Array | undefined;
  #lastMove = { mark: -1, at: 0 };

  constructor(
    response: Response,
    headSize: number,
    private readonly connections: number,
  ) {
    this.#response = response;
    this.head = this.#part(response.position, response.position + headSize);
  }

  /** Whether it can still bring the rest. */
  get isHeld(): boolean {
    return this.#isHeld;
  }

  /** Aborts when the ranges are given up. */
  get signal(): AbortSignal {
    return this.#ranges.signal;
  }

  /** The first byte that it has not given. */
  get position(): number {
    return this.#response.position - (this.#unread?.length ?? 0);
  }

  /** Judges the ranges that are under way. Once they have proved themselves, the request is let go. */
  watch(jobs: readonly RangeJob[]): void {
    if (!this.#isHeld || this.signal.aborted) return;
    const waiting = jobs.filter((job) => job.latency === undefined && job.position === job.start);
    for (const job of jobs) if (job.start >= this.head.end && !waiting.includes(job)) this.#answered.add(job);
    const [now, mark] = [performance.now(), jobs.reduce((sum, job) => sum + job.position, 0)];
    if (mark !== this.#lastMove.mark || waiting.length === 0) this.#lastMove = { mark, at: now };
    const patience = Math.max(PATIENCE.least, PATIENCE.replies * this.#response.latency);
    const areProved = this.#answered.size >= (waiting.length === 0 ? 2 : this.connections);
    if (areProved || !this.#response.isOpen) this.#letGo();
    else if (now - this.#lastMove.at > patience) this.giveUpRanges();
  }

  giveUpRanges(failure?: unknown): void {
    this.failure ??= failure;
    if (this.#isHeld && this.#response.isOpen) this.#ranges.abort(new RangesIgnored());
  }

  /** The bytes from `start` on, if it still has them. Call it once, when the head is closed. */
  rest(start: number): Flow | undefined {
    if (!this.#isHeld || start < this.position || !this.#response.isOpen) {
      this.close();
      return undefined;
    }
    const rest = this.#part(start, this.#response.end);
    this.#letGo();
    return rest;
  }

  close(): void {
    this.#isHeld = false;
    this.#response.close();
  }

  #letGo(): void {
    this.#isHeld = false;
    if (this.#readers === 0) this.close();
  }

  #part(start: number, end: number): Flow {
    const { reply, request, latency } = this.#response;
    let isOpen = true;
    this.#readers++;
    const part = {
      ...{ reply, request, latency, position: start, end, isBehind: false },
      loan: () => undefined,
      next: async (limit: number) => {
        // Its reader must take every byte, or the rest would start after a gap.
        part.end = Math.min(part.end, limit);
        // Only the end of the whole reply is waited for.
        if (!isOpen || (part.position >= part.end && part.end < this.#response.end)) return undefined;
        const chunk = await this.#take(part.position, part.end);
        part.position += chunk?.length ?? 0;
        return chunk;
      },
      close: () => {
        if (isOpen && --this.#readers === 0 && !this.#isHeld) this.close();
        isOpen = false;
      },
    };
    return part;
  }

  async #take(start: number, end: number): Promise<Uint8Array | undefined> {
    for (;;) {
      const offset = this.position;
      const chunk = this.#unread ?? (await this.#response.next(this.#response.end));
      if (!chunk) return undefined;
      this.#unread = offset + chunk.length > end ? chunk.subarray(end - offset) : undefined;
      if (offset + chunk.length > start) return chunk.subarray(Math.max(0, start - offset), end - offset);
    }
  }
}

/**
 * After a reply with another version: whether the file is as it was, and only its servers disagree. Then one of them still
 * gives the first version, or they make up a new one each time. A file that is rewritten in place would splice even one reply.
 */
export async function isUnchanged(caller: Caller, at: Location, first: Entry): Promise<boolean> {
  const sample = async () => {
    const response = await Response.request(caller, { at }, { start: 0, end: 1 }, caller.retry(at));
    response.close();
    return [response.reply.entry];
  };
  const seen = (await Promise.all(Array.from({ length: SAMPLES }, () => sample().catch(() => [])))).flat();
  const versions = new Set(seen.map(({ version }) => version));
  const isAlike = ({ size, modified }: Entry) =>
    size === first.size && modified?.getTime() === first.modified?.getTime();
  return versions.has(first.version) || (versions.size > 1 && versions.size === seen.length && seen.every(isAlike));
}

/** Whether a range of this version is served promptly, beside a first request that is still open. It is asked once. */
export async function servesRanges(caller: Caller, at: Location, { version, size }: Entry): Promise<boolean> {
  if (version === undefined) return false;
  const hasty = caller.withSignal(AbortSignal.any([caller.settings.signal, AbortSignal.timeout(2 * PATIENCE.least)]));
  try {
    const response = await Response.request(hasty, { at, version, size }, { last: 1 }, hasty.retry(at));
    response.close();
    return response.reply.ranged;
  } catch {
    return false;
  }
}
