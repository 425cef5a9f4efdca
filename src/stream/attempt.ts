import { abortError, onAbort } from '../core/abort.js';
import { StorageError } from '../core/errors.js';

/** How long a call that changes something may take to undo it, or to finish, once it is aborted. */
const GRACE = 3000;
const DROPPED = new StorageError('ABORTED', 'the request is no longer needed');

export interface AttemptTraits {
  /** Cutting it short would leave us not knowing what to clean up, so it gets time to finish after an abort. */
  decisive?: boolean;
  /** Its reply has a body, which may be dropped. */
  streams?: boolean;
}

/** One try at a request: it can be aborted alone, and times out while we wait on a store that gives no sign of life. */
export class Attempt {
  readonly signal: AbortSignal;
  readonly #controller: AbortController | undefined;
  readonly #timeout: number;
  readonly #unlink: () => void;
  #onEnd: (() => void) | undefined;
  #reject: ((error: StorageError) => void) | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #graceTimer: NodeJS.Timeout | undefined;
  #lastSign = 0;

  /** A `timeout` of 0 is none. */
  constructor(parent: AbortSignal, timeout: number, onEnd: () => void, { decisive, streams }: AttemptTraits) {
    // A signal is dear to make, and a plain call with no timeout can only ever be aborted by its parent.
    this.#controller = timeout > 0 || decisive || streams ? new AbortController() : undefined;
    this.signal = this.#controller?.signal ?? parent;
    this.#timeout = timeout;
    this.#onEnd = onEnd;
    this.#unlink = onAbort(parent, () => {
      if (decisive) this.#graceTimer = setTimeout(() => this.abort(abortError(parent)), GRACE);
      else this.abort(abortError(parent));
    });
  }

  readonly touch = (): void => {
    this.excuse(0);
  };

  /** The store is not expected to give a sign for so many milliseconds. */
  excuse(milliseconds: number): void {
    this.#lastSign = Math.max(this.#lastSign, performance.now() + milliseconds);
  }

  /** Waits on the store, for one thing at a time. Rejects as soon as the attempt is aborted. */
  wait<T>(pending: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      const settled =
        <V>(settle: (value: V) => void) =>
        (value: V) => {
          this.#reject = undefined;
          settle(value);
        };
      pending.then(settled(resolve), settled(reject));
      if (this.signal.aborted) return reject(abortError(this.signal));
      if (this.#timeout === 0) return;
      this.touch();
      this.#watchdog ??= setTimeout(this.#check, this.#timeout);
    });
  }

  /** Like `wait`, for a change: after an abort it gives the manager time to clean up, and reports a late success. */
  async settle<T>(pending: Promise<T>): Promise<T> {
    try {
      return await this.wait(pending);
    } catch (error) {
      if (!this.signal.aborted) throw error;
      return await new Promise<T>((resolve, reject) => {
        clearTimeout(this.#graceTimer);
        this.#graceTimer = setTimeout(reject, Math.min(this.#timeout || Infinity, GRACE), error);
        pending.then(resolve, () => reject(error));
      });
    }
  }

  abort(reason: StorageError = DROPPED): void {
    this.#reject?.(reason);
    this.#controller?.abort(reason);
  }

  end(): void {
    clearTimeout(this.#watchdog);
    clearTimeout(this.#graceTimer);
    this.#unlink();
    this.#onEnd?.();
    this.#onEnd = undefined;
  }

  readonly #check = (): void => {
    this.#watchdog = undefined;
    if (!this.#reject) return;
    const left = this.#lastSign + this.#timeout - performance.now();
    if (left > 0) this.#watchdog = setTimeout(this.#check, left);
    else this.abort(new StorageError('TIMEOUT', `the store was silent for ${Math.round(this.#timeout)} ms`));
  };
}
