import { throwIfAborted } from '../core/abort.js';
import { asStorageError, locate, type StorageError } from '../core/errors.js';
import type { RetryEvent } from '../core/options.js';
import type { Gate } from './gate.js';

export const DEFAULT_RETRIES = 5;
export const DEFAULT_RETRY_DELAY = 100;
export const DEFAULT_TIMEOUT = 20_000;
const GROWTH = 2.5;
const LONGEST_BACKOFF = 30_000;
/** A store that asks for a longer wait than this is down, as far as one call goes. */
const LONGEST_RETRY_AFTER = 15 * 60_000;
/** How long the waits may add up to while a store that has served this call takes no connection. */
const LONGEST_OUTAGE = 75_000;
const LONGEST_WAIT_IN_OUTAGE = 4000;

export interface RetryPolicy {
  signal: AbortSignal;
  retries: number;
  /** The user has set no `retries`, so they may be exceeded for a store that has been there. */
  ridesOutOutages?: boolean;
  retryDelay: number;
  onRetry?(event: RetryEvent): void;
  sleep(milliseconds: number, signal: AbortSignal): Promise<void>;
}

/** The wait after the given number of failures in a row, with jitter. */
export function backoff(failures: number, firstDelay: number): number {
  const longest = Math.min(firstDelay * GROWTH ** (failures - 1), Math.max(firstDelay, LONGEST_BACKOFF));
  return Math.round(longest * (0.5 + Math.random() / 2));
}

/** The failures in a row of one request, or of one range. */
export class Retry {
  #failures = 0;
  /** Milliseconds waited since the last progress. */
  #waited = 0;
  #progressed = false;
  #progressOfOthers = -1;

  constructor(
    private readonly policy: RetryPolicy,
    private readonly gate: Gate,
    readonly at: { toString(): string },
  ) {}

  progressed(): void {
    this.#failures = 0;
    this.#waited = 0;
    this.#progressed = true;
    this.gate.progress++;
  }

  /** Whether `error` suggests that the store wants fewer requests at once. */
  isRefusal(error: unknown): boolean {
    const { throttled, retryable } = asStorageError(error);
    return throttled || (retryable && this.#failures > 1);
  }

  /** Waits for the next try, or throws if there is to be none. */
  async after(thrown: unknown, offset?: number): Promise<void> {
    throwIfAborted(this.policy.signal);
    const error = locate(asStorageError(thrown), this.at);
    if (!error.retryable || error.uploadLost) throw error;
    await this.again(error, offset);
  }

  /** Like `after`, for a failure that the caller has judged to be worth another try. */
  async again(error: StorageError, offset?: number): Promise<void> {
    const { signal, retries, retryDelay, onRetry, sleep } = this.policy;
    if (!this.#isOurOwnCrowding(error)) this.#failures++;
    const isOutage = this.#failures > retries && this.#mayBeOutage(error);
    if ((this.#failures > retries && !isOutage) || (error.retryAfter ?? 0) > LONGEST_RETRY_AFTER) throw error;
    const attempt = Math.max(1, this.#failures);
    const goOnAtOnce = this.#progressed && !error.throttled;
    this.#progressed = false;
    const pause = isOutage ? backoff(1, LONGEST_WAIT_IN_OUTAGE) : backoff(attempt, retryDelay);
    const delay = Math.max(goOnAtOnce ? 0 : pause, error.retryAfter ?? 0);
    this.#waited += delay;
    const event = { error, attempt, retries: Math.max(retries, attempt), delay, url: String(this.at) };
    onRetry?.(offset === undefined ? event : { ...event, offset });
    if (delay > 0) await sleep(delay, signal);
  }

  #mayBeOutage({ disconnected }: StorageError): boolean {
    return (
      Boolean(disconnected && this.policy.ridesOutOutages) && this.gate.progress > 0 && this.#waited < LONGEST_OUTAGE
    );
  }

  /** Being turned away while our other requests are served is no failure of the store's. */
  #isOurOwnCrowding(error: StorageError): boolean {
    const othersAreServed = this.gate.active > 0 && this.gate.progress > this.#progressOfOthers;
    this.#progressOfOthers = this.gate.progress;
    return Boolean(error.throttled) && othersAreServed;
  }
}
