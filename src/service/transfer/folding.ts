import { crc32 } from 'node:zlib';
import { StorageError } from '../../core/errors.js';
import type { Place } from '../call/outcomes.js';
import { folded, type TreeTarget } from '../write/destination.js';

/**
 * Keeps a move from putting `a` and `A` on one file, on a disk or server that folds names without saying so.
 * It remembers a small hash of each name: a chance match costs only a closer look.
 */
export class FoldingGuard {
  readonly #seen = new Set<number>();

  constructor(private readonly target: TreeTarget) {}

  /** Whether this path may be another spelling of an earlier one. It must then wait for that, and pass `check`. */
  isSuspect(path: string): boolean {
    const hash = crc32(folded(path)) >>> 2;
    return this.#seen.size === this.#seen.add(hash).size;
  }

  async check({ at, path }: Place): Promise<void> {
    const { store, root } = this.target;
    const there = await store.existing(at);
    if (!there) return;
    for (const twin of new Set([
      path.toLowerCase(),
      path.toUpperCase(),
      path.normalize('NFC'),
      path.normalize('NFD'),
    ])) {
      const other = twin === path ? undefined : await store.existing(root.child(twin));
      if (other?.type !== there.type || other.version !== there.version) continue;
      throw new StorageError(
        'ALREADY_EXISTS',
        `it would land on another file, as ${root} does not tell such names apart`,
      );
    }
  }
}
