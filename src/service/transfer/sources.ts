import { StorageError } from '../../core/errors.js';
import { parentPath } from '../../core/location.js';
import type { Batch } from '../../core/manager.js';
import type { Description } from '../../core/object.js';
import type { Outcomes } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import { Remover } from '../delete/remover.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';

/** Deletes the sources of a move: each only after its copy is committed, and only if it is still what was copied. */
export class MovedSources {
  readonly #remover: Remover;
  /** Copied into a batch that is yet to be committed. */
  readonly #uncommitted: Found[] = [];
  readonly #directories: Found[] = [];
  /** Paths of the directories that were copied themselves, or that something was moved out of. */
  readonly #vacated = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly pool: TaskPool,
    private readonly outcomes: Outcomes,
  ) {
    this.#remover = new Remover(store, pool, outcomes);
  }

  noteDirectory(directory: Found, isCopied: boolean): void {
    this.#directories.push(directory);
    if (isCopied) this.noteMoved(`${directory.object.path}/`);
  }

  noteMoved(path: string): void {
    for (let parent = parentPath(path); !this.#vacated.has(parent); parent = parentPath(parent))
      this.#vacated.add(parent);
  }

  /** `copied.object` describes the source as it was read. */
  async add(copied: Found, isCommitted: boolean): Promise<void> {
    if (!isCommitted) return void this.#uncommitted.push(copied);
    const store = await this.store.for(copied.at);
    const { version, type } = copied.object;
    // A link has no version for the store to compare.
    if (!store.capabilities.conditionalDelete || type === 'symlink') {
      const now = await store.existing(copied.at);
      if (now && !isSame(now, copied.object)) {
        throw new StorageError('SOURCE_CHANGED', 'it changed after it was copied, so it was not deleted', {
          url: String(copied.at),
        });
      }
    }
    const doomed = { ...copied, version: type === 'file' ? version : undefined };
    // Where we made the check ourselves, it would go stale while a batch fills.
    await (store.capabilities.conditionalDelete ? this.#remover.add(doomed, true) : this.#remover.deleteNow(doomed));
  }

  /** Call it once every copy is committed. The directories that the move has emptied go too, and `root` if given. */
  async finish(root?: Found): Promise<void> {
    for (const copied of this.#uncommitted) {
      await this.pool.add(() => this.add(copied, true).catch((error) => this.outcomes.fail(error, copied)));
    }
    await this.pool.drain();
    for (const directory of this.#emptied(root)) await this.#remover.add({ ...directory, onlyIfEmpty: true });
    await this.#remover.finish();
  }

  /** In place of `finish`, where the copies are in a batch of the same store. Content that stays keeps its parents. */
  removeIn(batch: Batch, root?: Found): void {
    for (const { at } of [...this.#uncommitted, ...this.#emptied(root)]) batch.remove(at.asFile());
  }

  #emptied(root: Found | undefined): Found[] {
    // After a failure, an empty directory may be one that has no copy.
    if (this.outcomes.failures.length > 0) return [];
    return [...this.#directories.filter(({ object }) => this.#vacated.has(object.path)), ...(root ? [root] : [])];
  }
}

function isSame(now: Description, then: Description): boolean {
  if (then.type === 'symlink') return now.type === 'symlink' && now.linkTarget === then.linkTarget;
  if (now.version !== undefined && then.version !== undefined) return now.version === then.version;
  return now.size === then.size && now.modified?.getTime() === then.modified?.getTime();
}
