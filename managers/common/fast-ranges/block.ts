import { KIB, MIB } from '../../../src/core/options.js';

export const BLOCK_SIZE = 512 * KIB;
const MOST_SPARES = (32 * MIB) / BLOCK_SIZE;
const KEEP_SPARES_FOR = 1000;

const spares: Buffer[] = [];
let dropSpares: NodeJS.Timeout | undefined;

/** A pooled buffer, which is used again once all its holders have let go. One that is never let go is just garbage. */
export class Block {
  readonly bytes = spares.pop() ?? Buffer.allocUnsafeSlow(BLOCK_SIZE);
  /** Whoever makes a block is its first holder. */
  #holders = 1;

  hold(): void {
    this.#holders++;
  }

  letGo(): void {
    if (--this.#holders > 0 || spares.length >= MOST_SPARES) return;
    spares.push(this.bytes);
    dropSpares ??= setTimeout(() => spares.splice(0), KEEP_SPARES_FOR).unref();
    dropSpares.refresh();
  }
}
