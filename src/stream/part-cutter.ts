import { abortable } from '../core/abort.js';
import type { Body } from '../core/object.js';
import type { MemoryBudget } from './budget.js';
import { fitted, PartBuffer, type Sealed } from './part-buffer.js';

/** A producer that fills a part within this many milliseconds is expected to fill the next as fast. */
const PROMPT = 1000;

export interface Cut extends Sealed {
  /** The body has ended, and passed its checks. */
  last: boolean;
}

export interface CutterSettings {
  budget: MemoryBudget;
  signal: AbortSignal;
  partSize: number;
  /** The body's exact length, if it is known. */
  size?: number;
  /** The call whose own reading feeds the body. Absent if the body waits on the user's code. */
  owner: object | undefined;
}

/** Cuts a body into equal parts. It copies each chunk before it asks for the next, as a producer may reuse its buffer. */
export class PartCutter {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Uint8Array | undefined;
  #isFirst = true;
  #isPrompt: boolean;

  constructor(
    body: Body,
    private readonly settings: CutterSettings,
  ) {
    this.#chunks = body[Symbol.asyncIterator]();
    this.#isPrompt = settings.owner !== undefined && settings.size !== undefined;
  }

  async next(): Promise<Cut> {
    const { budget, signal, partSize, size = Infinity, owner } = this.settings;
    const capacity = fitted(size, partSize);
    const part = new PartBuffer({ budget, signal, capacity, owner, isPrompt: this.#isPrompt, isFirst: this.#isFirst });
    let waited = 0;
    try {
      do {
        const askedAt = performance.now();
        const chunk = this.#rest ?? (await this.#pull());
        waited += performance.now() - askedAt;
        if (!chunk) return { ...(await part.seal()), last: true };
        const room = capacity - part.length;
        this.#rest = chunk.length > room ? chunk.subarray(room) : undefined;
        await part.append(this.#rest ? chunk.subarray(0, room) : chunk);
      } while (!this.#rest);
      this.#isFirst = false;
      this.#isPrompt = owner !== undefined || (waited < PROMPT && !part.wasSpilled);
      return { ...(await part.seal()), last: false };
    } finally {
      await part.close();
    }
  }

  /** Lets go of the body. It does not wait, as the producer may be stuck. */
  close(): void {
    this.#chunks.return?.().catch(() => {});
  }

  async #pull(): Promise<Uint8Array | undefined> {
    const { done, value } = await abortable(this.#chunks.next(), this.settings.signal);
    return done ? undefined : value;
  }
}
