import { StorageError } from '../../src/core/errors.js';
import type { Body } from '../../src/core/object.js';

/** Hands bodies, one after another, to a consumer that reads them as one. */
export class Relay {
  readonly #consumed: Promise<void>;
  /** The body on offer, or `'end'`. */
  #offer?: { body: Body; resolve(): void; reject(error: unknown): void } | 'end';
  #failure?: { error: unknown };
  #wake?: () => void;

  constructor(consume: (body: Body) => Promise<void>) {
    this.#consumed = consume(this.#joined());
    this.#consumed.catch((error) => this.#fail(error));
  }

  /** Resolves once `body` has been read to its end. Rejects if it fails, or the consumer does. */
  send(body: Body): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure.error;
      this.#offer = { body, resolve, reject };
      this.#wake?.();
    });
  }

  /** Resolves once the consumer has. */
  end(): Promise<void> {
    this.#offer = 'end';
    this.#wake?.();
    return this.#consumed;
  }

  /** Fails what the consumer reads, and waits for it to give up. */
  async abort(): Promise<void> {
    this.#fail(new StorageError('ABORTED', 'writing the archive was given up'));
    await this.#consumed.catch(() => {});
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
    if (typeof this.#offer === 'object') this.#offer.reject(this.#failure.error);
    this.#wake?.();
  }

  async *#joined(): Body {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const offer = this.#offer;
      if (offer === 'end') return;
      if (!offer) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        continue;
      }
      try {
        for await (const chunk of offer.body) {
          if (this.#failure) break;
          yield chunk;
        }
        this.#offer = undefined;
        offer.resolve();
      } catch (error) {
        this.#fail(error);
      }
    }
  }
}
