import { parentPath } from '../../core/location.js';
import type { Attributes } from '../../core/object.js';
import type { Outcomes } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import { carriedMode, supported } from '../store/attributes.js';
import type { Found } from '../store/found.js';
import { writeDirectory } from '../store/put.js';
import type { Store } from '../store/store.js';
import type { TreeTarget } from '../write/destination.js';
import type { Existing } from './inventory.js';

const OWNER_ACCESS = 0o700;
const USUAL_ACCESS = 0o755;

interface Directory {
  found: Found;
  /** Whether it is to be made even if nothing goes into it. */
  wanted: boolean;
  existing: Existing | undefined;
  attributes: Attributes;
}

/**
 * The directories of a tree transfer. Writing a file makes its parents, so they need work only at the end: the empty
 * ones are made, and all get their mode and time, which writing into them would have spoilt.
 */
export class Directories {
  readonly #all = new Map<string, Directory>();
  /** Paths of directories that hold something, and whether this transfer wrote into them. */
  readonly #occupied = new Map<string, boolean>();

  constructor(
    private readonly source: Store,
    private readonly target: TreeTarget,
    private readonly outcomes: Outcomes,
  ) {}

  /** The root has the path `''`. */
  async add(path: string, found: Found, wanted: boolean, existing: Existing | undefined): Promise<void> {
    const { store, isBatched } = this.target;
    const attributes = supported(store, {
      mode: carriedMode(this.source, found.object),
      modified: found.object.modified,
    });
    this.#all.set(path, { found, wanted, existing, attributes });
    if (!wanted || store.options.dryRun) return;
    const at = this.#locate(path);
    await this.target.checkDirectory(path);
    if (isBatched) {
      if (!existing) await this.target.inTurn((batch) => writeDirectory(store, at, attributes, batch));
    } else if (attributes.mode !== undefined && (attributes.mode & USUAL_ACCESS) !== USUAL_ACCESS) {
      // A private directory must be so from the start, and a read-only one must still take its content.
      const early = attributes.mode | OWNER_ACCESS;
      if (existing?.mode !== early) await store.mkdir(at, { mode: early });
      if (existing) existing.mode = early;
    }
  }

  /** Notes that the destination has an object at `path`. */
  holds(path: string, isNew: boolean): void {
    let parent = parentPath(path);
    for (let changed = isNew; ; parent = parentPath(parent)) {
      const known = this.#occupied.get(parent);
      if (known || known === changed) return;
      this.#occupied.set(parent, changed);
      if (parent === '') return;
      changed &&= !this.#all.get(parent)?.existing;
    }
  }

  /** Notes that the object at `path` was deleted, which changed its directory's time. */
  changed(path: string): void {
    const parent = parentPath(path);
    if (this.#occupied.has(parent)) this.#occupied.set(parent, true);
    // Its only content may be gone, and in a bucket the directory with it.
    const directory = this.#all.get(parent);
    if (directory?.existing?.implied) directory.existing = undefined;
  }

  async finish(pool: TaskPool): Promise<void> {
    const depthOf = (path: string) => (path === '' ? 0 : path.split('/').length);
    const deepestFirst = [...this.#all].sort(([a], [b]) => depthOf(b) - depthOf(a));
    let level: number | undefined;
    for (const [path, directory] of deepestFirst) {
      if (depthOf(path) !== level) await pool.drain();
      level = depthOf(path);
      const isEmpty = !this.#occupied.has(path);
      if (isEmpty && !directory.wanted) continue;
      if (path !== '') this.holds(path, !directory.existing);
      await pool.add(() =>
        this.#settle(path, directory, isEmpty).catch((error) => this.outcomes.fail(error, directory.found)),
      );
    }
    await pool.drain();
  }

  async #settle(path: string, { found, existing, attributes }: Directory, isEmpty: boolean): Promise<void> {
    const at = this.#locate(path);
    const store = await this.target.store.for(at);
    if (!this.target.isBatched && !store.manager.mkdir) return;
    const isMissing = isEmpty && !existing;
    const isStale = this.#occupied.get(path) || existing?.mode !== attributes.mode;
    const needsAttributes = Object.keys(attributes).length > 0 && isStale && store.capabilities.directories === 'real';
    if (!store.options.dryRun && !this.target.isBatched && (isMissing || needsAttributes)) {
      await this.target.checkDirectory(path);
      await writeDirectory(store, at, store.capabilities.directories === 'real' ? attributes : {});
    }
    if (isMissing && path !== '') await this.outcomes.report('mkdir', found, { at: at.asDirectory(), path });
  }

  #locate(path: string) {
    return path === '' ? this.target.root : this.target.locate(path.endsWith('/') ? `${path}/` : path);
  }
}
