import { abortError, onAbort, throwIfAborted } from '../../src/core/abort.js';

/** Lets a fixed number of holders go at once, and the rest in the order of asking. */
export class Turns {
  readonly #waiting = new Set<() => void>();

  constructor(private free: number) {}

  async take(signal: AbortSignal): Promise<void> {
    throwIfAborted(signal);
    if (this.free > 0) return void this.free--;
    return new Promise((resolve, reject) => {
      const admit = () => {
        forget();
        resolve();
      };
      const forget = onAbort(signal, () => {
        this.#waiting.delete(admit);
        reject(abortError(signal));
      });
      this.#waiting.add(admit);
    });
  }

  give(): void {
    const [next] = this.#waiting;
    if (!next) return void this.free++;
    this.#waiting.delete(next);
    next();
  }
}
