import { abortError, onAbort, sleep } from '../core/abort.js';

const WIDEN_EVERY = 2000;

/**
 * Bounds the requests under way to one store. It has no bound until the store pushes back.
 * It then widens with time, which also frees requests that wait behind others which in turn wait for them.
 */
export class Gate {
  /** Grows whenever the store does something for any request. */
  progress = 0;
  #active = 0;
  #limit = Infinity;
  readonly #waiting = new Set<() => void>();
  #widening: AbortController | undefined;

  constructor(private readonly wait: (milliseconds: number, signal: AbortSignal) => Promise<void> = sleep) {}

  get active(): number {
    return this.#active;
  }

  /** Returns a promise only if there is a wait. */
  enter(signal: AbortSignal): Promise<void> | undefined {
    if (this.#active < this.#limit) {
      this.#active++;
      return undefined;
    }
    return new Promise((resolve, reject) => {
      const admit = () => {
        forget();
        resolve();
      };
      this.#waiting.add(admit);
      const forget = onAbort(signal, () => {
        this.#waiting.delete(admit);
        this.#admit();
        reject(abortError(signal));
      });
      this.#admit();
    });
  }

  /** With `refused`, the store has shown that it takes no more than the requests that remain. */
  leave(refused = false): void {
    this.#active--;
    if (refused) this.#limit = Math.max(1, Math.min(this.#limit, this.#active));
    this.#admit();
  }

  #admit(): void {
    for (const admit of this.#waiting) {
      if (this.#active >= this.#limit) break;
      this.#waiting.delete(admit);
      this.#active++;
      admit();
    }
    if (this.#waiting.size > 0) {
      this.#widening ??= this.#widenLater();
    } else {
      this.#widening?.abort();
      this.#widening = undefined;
    }
  }

  #widenLater(): AbortController {
    const widening = new AbortController();
    const widen = () => {
      if (widening.signal.aborted) return;
      this.#widening = undefined;
      this.#limit += Math.ceil(this.#limit / 4);
      this.#admit();
    };
    this.wait(WIDEN_EVERY, widening.signal).then(widen, () => {});
    return widening;
  }
}
