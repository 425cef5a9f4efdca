import { abortable } from '../core/abort.js';
import type { Body } from '../core/object.js';
import { KIB } from '../core/options.js';
import type { Lease, MemoryBudget } from './budget.js';

/** A body up to this size is held as any stream's buffer is, outside the budget. */
export const SMALL = 64 * KIB;

/** A part's bytes, to be released once they are sent. */
export interface Cut extends Pick<Lease, 'release'> {
  data: Uint8Array;
  /** The body has ended, and passed its checks. */
  last: boolean;
}

export interface CutterSettings {
  budget: MemoryBudget;
  signal: AbortSignal;
  partSize: number;
  /** The body's exact length, if it is known. */
  size?: number;
  fedByUser: boolean;
}

/** Cuts a body into equal parts. It copies each chunk before it asks for the next, as a producer may reuse its buffer. */
export class PartCutter {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Uint8Array | undefined;
  #isFirst = true;

  constructor(
    body: Body,
    private readonly settings: CutterSettings,
  ) {
    this.#chunks = body[Symbol.asyncIterator]();
  }

  async next(): Promise<Cut> {
    const { budget, signal, partSize, size, fedByUser } = this.settings;
    let head: Buffer | undefined;
    if (this.#isFirst && (size ?? 0) <= SMALL) {
      const buffer = Buffer.allocUnsafe(Math.min(size ?? SMALL, partSize));
      const cut = await this.#fill({ buffer, release() {} }, 0);
      this.#isFirst = false;
      if (cut.last || buffer.length === partSize) return cut;
      head = buffer;
    }
    // Powers of two let files of unequal sizes share buffers.
    const fitted = size === undefined ? partSize : Math.min(partSize, 2 ** Math.ceil(Math.log2(size)));
    const lease = await budget.lease(fitted, signal, fedByUser);
    return this.#fill(lease, head?.copy(lease.buffer) ?? 0);
  }

  /** Lets go of the body. It does not wait, as the producer may be stuck. */
  close(): void {
    this.#chunks.return?.().catch(() => {});
  }

  async #fill({ buffer, release }: Lease, from: number): Promise<Cut> {
    let filled = from;
    try {
      for (;;) {
        const chunk = this.#rest ?? (await this.#pull());
        if (!chunk) return { data: buffer.subarray(0, filled), last: true, release };
        const taken = Math.min(chunk.length, buffer.length - filled);
        buffer.set(taken < chunk.length ? chunk.subarray(0, taken) : chunk, filled);
        filled += taken;
        this.#rest = taken < chunk.length ? chunk.subarray(taken) : undefined;
        if (this.#rest) return { data: buffer, last: false, release };
      }
    } catch (error) {
      release(true);
      throw error;
    }
  }

  async #pull(): Promise<Uint8Array | undefined> {
    const { done, value } = await abortable(this.#chunks.next(), this.settings.signal);
    this.settings.budget.activity++;
    return done ? undefined : value;
  }
}
