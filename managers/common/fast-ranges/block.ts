import { KIB } from '../../../src/core/options.js';
import { BufferPool } from '../../../src/stream/buffer-pool.js';

export const BLOCK_SIZE = 512 * KIB;

/** It needs no limit, as the sockets that may fill a block have one. */
const pool = new BufferPool(Infinity);

/** A pooled buffer, which is used again once all its holders have let go. One that is never let go is just garbage. */
export class Block {
  readonly bytes = pool.take(BLOCK_SIZE);
  /** Whoever makes a block is its first holder. */
  #holders = 1;

  hold(): void {
    this.#holders++;
  }

  letGo(): void {
    if (--this.#holders === 0) pool.giveBack(this.bytes);
  }
}
