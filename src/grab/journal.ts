import { link } from 'node:fs/promises';
import { hasCode, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { Service } from '../core/service.js';
import { PLAIN, UNSTOPPABLE } from './workspace.js';

const HOW = { ...PLAIN, ...UNSTOPPABLE };

/** Three trees with the same paths. `aside` takes what is replaced. */
type Roots = Record<'staged' | 'dest' | 'aside', Location>;

/** Changes to a destination that can be taken back. None is cut short by an abort. */
export class Journal {
  readonly #undoings: (() => Promise<unknown>)[] = [];
  readonly #staged: ReadonlyMap<string, StorageObject>;

  constructor(
    private readonly fs: Service,
    private readonly roots: Roots,
    staged: readonly StorageObject[],
  ) {
    this.#staged = new Map(staged.map((object) => [object.path, object]));
  }

  /** Gives a staged file or directory its name, which is free. */
  async add(path: string): Promise<void> {
    const { staged, dest } = this.#at(path);
    await this.fs.move(staged.href, dest.href, HOW);
    this.#undoings.push(async () => (await this.#isAsStaged(path)) && this.fs.move(dest.href, staged.href, HOW));
  }

  async replace(path: string, old: StorageObject): Promise<void> {
    const { staged, dest, aside } = this.#at(path);
    if (!(await this.#preserve(old, dest, aside))) return this.#displace(path);
    await this.#renameOver(staged, dest, old);
    this.#undoings.push(async () => {
      if (!(await this.#isAsStaged(path))) throw changed();
      await this.#renameOver(aside, dest, this.#staged.get(path));
    });
  }

  async setMode(path: string, from: number | undefined, to: number | undefined): Promise<void> {
    const set = (mode?: number) => this.fs.create(this.#at(path).dest.href, { ...UNSTOPPABLE, directory: true, mode });
    await set(to);
    this.#undoings.push(() => set(from));
  }

  /** It goes on past a failure. Resolves to whether there was none. */
  async undo(): Promise<boolean> {
    let failures = 0;
    for (const undo of this.#undoings.reverse()) await undo().catch(() => failures++);
    return failures === 0;
  }

  #at(path: string): Roots {
    const { staged, dest, aside } = this.roots;
    return { staged: inside(staged, path), dest: inside(dest, path), aside: inside(aside, path) };
  }

  /**
   * Gives a file a second name, or else a copy. False if it may be neither linked nor read.
   * A symbolic link is copied, for some systems would link to its target.
   */
  async #preserve({ type }: StorageObject, at: Location, aside: Location): Promise<boolean> {
    await this.fs.create(aside.parent.href, { ...UNSTOPPABLE, directory: true });
    const copy = () => this.fs.copy(at.href, aside.href, HOW);
    try {
      await (type === 'file' ? link(new URL(at.href), new URL(aside.href)).catch(copy) : copy());
      return true;
    } catch (error) {
      if (hasCode(error, 'PERMISSION_DENIED')) return false;
      throw error;
    }
  }

  /** Replaces a file by two renames, between which its name is free. */
  async #displace(path: string): Promise<void> {
    const { dest, aside } = this.#at(path);
    await this.fs.move(dest.href, aside.href, HOW);
    this.#undoings.push(async () => {
      if (await this.fs.exists(dest.href, { ...UNSTOPPABLE, followSymlinks: false })) throw changed();
      await this.fs.move(aside.href, dest.href, HOW);
    });
    await this.add(path);
  }

  /** A move to a link's own URL would go into the directory that it leads to. `from` and `to` have one last name. */
  #renameOver(from: Location, to: Location, replaced: StorageObject | undefined): Promise<unknown> {
    return this.fs.move(from.href, (replaced?.type === 'symlink' ? to.parent : to).href, HOW);
  }

  /** Whether all at and under `path` is what we put there. What another program has written is not ours to take away. */
  async #isAsStaged(path: string): Promise<boolean> {
    const call = { ...UNSTOPPABLE, followSymlinks: false };
    const found = await this.fs.stat(this.#at(path).dest.href, call);
    if (found.type !== 'directory') return isSame(found, this.#staged.get(path));
    for (const { name } of await this.fs.list(found.url, call)) {
      if (!(await this.#isAsStaged(path === '' ? name : `${path}/${name}`))) return false;
    }
    return true;
  }
}

const changed = () => new StorageError('PRECONDITION_FAILED', 'it has changed');

export function inside(root: Location, path: string): Location {
  return root.child(path).asFile();
}

/** Not by version, which a move across a mount point changes. */
function isSame(found: StorageObject, staged: StorageObject | undefined): boolean {
  if (found.type === 'symlink') return found.linkTarget === staged?.linkTarget;
  return found.size === staged?.size && found.modified?.getTime() === staged?.modified?.getTime();
}
