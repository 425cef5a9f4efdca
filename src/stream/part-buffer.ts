import { KIB } from '../core/options.js';
import type { Spool } from '../core/spool.js';
import { bodyOf } from './body.js';
import { type Holder, type MemoryBudget, SMALL_FILE } from './budget.js';
import { diskSpool } from './spool.js';

const BLOCK = 64 * KIB;

export interface PartTerms {
  budget: MemoryBudget;
  signal: AbortSignal;
  /** The most bytes that it will be given. */
  capacity: number;
  /** Its bytes are expected soon, so it takes all of its memory at once, which spares a copy. */
  isPrompt: boolean;
  isFirst: boolean;
  owner: Holder['owner'];
}

/** A part's bytes, to be released once they are sent. `isReusable` says that nothing can still be reading them. */
export interface Sealed {
  data: Uint8Array;
  release(isReusable: boolean): void;
}

/** Gathers one part: in memory that grows with its bytes, or in a temporary file once the budget wants that back. */
export class PartBuffer implements Holder {
  readonly owner: Holder['owner'];
  length = 0;
  wasSpilled = false;
  readonly #blockSize: number;
  #blocks: Buffer[] = [];
  #spool: Spool | undefined;
  /** Settles when the spill that is under way has ended, well or not. */
  #spilling: Promise<boolean> | undefined;
  #isClosed = false;

  constructor(private readonly terms: PartTerms) {
    this.#blockSize = terms.isPrompt ? terms.capacity : Math.min(BLOCK, terms.capacity);
    this.owner = terms.isPrompt ? terms.owner : undefined;
  }

  /** Copies `chunk`, which must fit. Calls come one at a time. */
  async append(chunk: Uint8Array): Promise<void> {
    const { budget } = this.terms;
    budget.noteActive(this);
    for (let rest = chunk; rest.length > 0; ) {
      if (this.#spilling) await this.#spilling;
      if (this.#spool) {
        await this.#spool.append(bodyOf(rest));
        this.length += rest.length;
        return;
      }
      const within = this.length % this.#blockSize;
      const block = this.#blocks[Math.floor(this.length / this.#blockSize)];
      if (!block) {
        await this.#addBlock();
        continue;
      }
      const piece = rest.subarray(0, this.#blockSize - within);
      block.set(piece, within);
      this.length += piece.length;
      rest = rest.subarray(piece.length);
    }
  }

  /** Ends the part, and gives its bytes in one piece. */
  async seal(): Promise<Sealed> {
    const { budget } = this.terms;
    while (this.#spilling) await this.#spilling;
    if (this.length === 0) return { data: new Uint8Array(), release() {} };
    if (this.#blocks.length === 1) {
      const whole = this.#blocks.pop() as Buffer;
      return { data: whole.subarray(0, this.length), release: budget.send(this, whole) };
    }
    const whole = await this.#hold(fitted(this.length, this.terms.capacity), this.length);
    const sealed = { data: whole.subarray(0, this.length), release: budget.send(this, whole) };
    try {
      while (this.#spilling) await this.#spilling;
      this.#isClosed = true;
      let offset = 0;
      for await (const piece of this.#spool?.read(0, this.length) ?? this.#pieces()) {
        whole.set(piece, offset);
        offset += piece.length;
      }
      return sealed;
    } catch (error) {
      sealed.release(true);
      throw error;
    }
  }

  spill(): Promise<boolean> {
    // It may have been granted a buffer that it has yet to take, which it gives back or sends at once.
    if (this.#isClosed || this.#blocks.length === 0) return Promise.resolve().then(() => true);
    this.#spilling ??= this.#spill().finally(() => {
      this.#spilling = undefined;
    });
    return this.#spilling;
  }

  /** Gives back what it still has. Call it on every path. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#spilling;
    this.terms.budget.release(this, this.#blocks.splice(0));
    await this.#spool?.close();
  }

  async #spill(): Promise<boolean> {
    const spool = diskSpool(0);
    try {
      for (const piece of this.#pieces()) await spool.append(bodyOf(piece));
    } catch {
      await spool.close().catch(() => {});
      return false;
    }
    this.#spool = spool;
    this.wasSpilled = true;
    this.terms.budget.release(this, this.#blocks.splice(0));
    return true;
  }

  async #addBlock(): Promise<void> {
    const block = await this.#hold(this.#blockSize, this.length + this.#blockSize);
    while (this.#spilling) await this.#spilling;
    if (this.#spool) this.terms.budget.release(this, [block]);
    else this.#blocks.push(block);
  }

  #hold(size: number, total: number): Promise<Buffer> {
    const { budget, signal, isFirst } = this.terms;
    return budget.hold({ size, signal, holder: this, isSmall: isFirst && total <= SMALL_FILE });
  }

  #pieces(): Uint8Array[] {
    return this.#blocks.map((block, index) => block.subarray(0, Math.max(0, this.length - index * this.#blockSize)));
  }
}

/** Powers of two let files of unequal sizes share buffers. */
export function fitted(size: number, most: number): number {
  return Math.min(most, 2 ** Math.ceil(Math.log2(Math.max(1, size))));
}
