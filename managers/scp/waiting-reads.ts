import { MIB } from '../../src/core/options.js';

const MOST_READS = 128;
const MOST_BYTES = 16 * MIB;

interface Read {
  /** Lets go of all that it holds. */
  suspend(): void;
}

/** The open reads of one host whose consumers are not pulling. Past the limits, the longest waiting are suspended. */
export class WaitingReads {
  readonly #held = new Map<Read, number>();
  #bytes = 0;

  add(read: Read, bytes: number): void {
    this.#held.set(read, bytes);
    this.#bytes += bytes;
    for (const oldest of this.#held.keys()) {
      if (this.#held.size <= MOST_READS && this.#bytes <= MOST_BYTES) break;
      this.delete(oldest);
      oldest.suspend();
    }
  }

  delete(read: Read): void {
    this.#bytes -= this.#held.get(read) ?? 0;
    this.#held.delete(read);
  }
}
