// The one place where a transfer deletes. Each method takes the proof that allows it.
import { ifFound } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import { stagingPrefixOf } from '../../core/staging-name.js';
import type { Outcomes } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import { type Erase, eraseNow } from '../delete/erase.js';
import { Remover } from '../delete/remover.js';
import { listLevel } from '../list/tree.js';
import { type Found, found, isDirectory } from '../store/found.js';
import type { Store } from '../store/store.js';
import type { Backup } from './backup.js';
import type { Arrival } from './proof/arrival.js';
import type { Extra, ProvenExtras } from './proof/extras.js';

/** Directories are deleted in rounds of this many, so that they need not all be held. */
const DIRECTORIES_AT_ONCE = 10_000;

/** A store to delete from, and the way to do it. */
export interface Eraser {
  store: Store;
  erase: Erase;
  pool: TaskPool;
  outcomes: Outcomes;
}

/** Deletes what a sync's destination has and its source lacks. With a `backup`, only what that has taken. */
export async function removeExtras(
  proof: ProvenExtras,
  { store, erase, pool, outcomes }: Eraser,
  backup: Backup | undefined,
  onDeleted: (extra: Extra) => Promise<void>,
): Promise<void> {
  const remover = new Remover(store, erase, pool, outcomes, onDeleted);
  const saveAndRemove = async (extra: Extra, backup: Backup) => {
    if (await backup.takeAway(extra)) return onDeleted(extra);
    const arrival = await backup.save(extra);
    await (arrival ? remover.addExactly(arrival.source) : onDeleted(extra));
  };
  const finish = () => pool.drain().then(() => remover.finish());
  for await (const extra of proof.objects) {
    if (backup && !isDirectory(extra)) {
      await pool.add(
        () => saveAndRemove(extra, backup).catch((error) => outcomes.fail(error, extra)),
        extra.object.size,
      );
      continue;
    }
    if (extra.wasEmpty) await backup?.saveDirectory(extra);
    await remover.add(Object.assign(extra, { onlyIfEmpty: true }));
    if (remover.waiting >= DIRECTORIES_AT_ONCE) await finish();
  }
  await finish();
}

/** Deletes the sources of a move, and then the directories that it has emptied. */
export class SourceRemoval {
  readonly #remover: Remover;
  readonly #directories: Found[] = [];
  /** Paths of the directories that were copied themselves, or that something was moved out of. */
  readonly #vacated = new Set<string>();

  constructor(private readonly eraser: Eraser) {
    const { store, erase, pool, outcomes } = eraser;
    this.#remover = new Remover(store, erase, pool, outcomes);
  }

  /** Only the version that arrived is deleted. */
  remove({ source }: Arrival): Promise<void> {
    return this.#remover.addExactly(source);
  }

  noteDirectory(directory: Found, isCopied: boolean): void {
    if (directory.implied && this.eraser.store.capabilities.directories !== 'real') return;
    this.#directories.push(directory);
    if (isCopied) this.noteMoved(`${directory.object.path}/`);
  }

  noteMoved(path: string): void {
    if (this.#directories.length === 0) return;
    for (let parent = parentPath(path); !this.#vacated.has(parent); parent = parentPath(parent))
      this.#vacated.add(parent);
  }

  /** Call it once every copy is committed. `root` goes too, if it is given. */
  async finish(root?: Location): Promise<void> {
    const { pool, outcomes } = this.eraser;
    await pool.drain();
    // After a failure, an empty directory may be one that has no copy.
    if (outcomes.failures.length === 0) {
      const emptied = this.#directories.filter(({ object }) => this.#vacated.has(object.path));
      if (root && (await this.#isPlainDirectory(root))) emptied.push(found(root, { type: 'directory' }));
      for (const directory of emptied) await this.#remover.add({ ...directory, onlyIfEmpty: true });
    }
    await this.#remover.finish();
  }

  /** It may be a link that was gone through, or a key with bytes of its own. */
  async #isPlainDirectory(root: Location): Promise<boolean> {
    const { store } = this.eraser;
    if (store.capabilities.directories === 'prefixes') return !(await store.existing(root.asDirectory()))?.size;
    return !root.namesDirectory || !store.manager.symlink || (await store.existing(root.asFile()))?.type !== 'symlink';
  }
}

/** Deletes a file or tree that this transfer has staged. The staging name is the proof that we made it. */
export async function removeStaged(store: Store, at: Location): Promise<void> {
  const removeAll = async (each: Found) => {
    if (isDirectory(each)) for await (const child of listLevel(store, each.at)) await removeAll(child);
    await eraseNow(store, [each]);
  };
  const entry = stagingPrefixOf(at.name) && (await ifFound(store.stat(at)));
  if (entry) await removeAll(found(at, entry));
}

/** Deletes a file that this transfer has written, after its source has given a directory in its place. */
export async function removeSuperseded(store: Store, at: Location): Promise<void> {
  const [failure] = (await eraseNow(store, [found(at, { type: 'file' })])).values();
  if (failure) throw failure;
}
