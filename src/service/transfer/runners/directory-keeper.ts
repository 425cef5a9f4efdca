import type { Attributes } from '../../../core/object.js';
import type { TaskPool } from '../../call/task-pool.js';
import { type Found, found } from '../../store/found.js';
import { writeDirectory } from '../../store/put.js';
import type { Destination } from '../../write/destination.js';
import { type Directory, isMissing, isPrivate, isReadOnly, writable } from '../directories.js';
import type { Separation } from '../proof/aliases.js';

const OWNER_SEARCH = 0o100;

/**
 * Sees to the directories of a destination that is changed directly. Writing a file makes its parents, so they need only
 * be opened before that, and be given their mode and time at the end, when nothing can spoil them.
 */
export class DirectoryKeeper {
  /** For each directory, once it is safe to write into: the nearest at or above it that was there before. */
  readonly #opened = new WeakMap<Directory, Promise<string>>();
  readonly #swept = new WeakMap<Directory, Promise<void>>();
  readonly #madePrivate = new WeakMap<Directory, Promise<void>>();
  /** The modes that read-only directories had, by path. */
  readonly #unlocked = new Map<string, number | undefined>();
  /** Each directory comes after its content. */
  readonly #unfinished: { path: string; attributes: Attributes; ifTouched?: Directory }[] = [];

  constructor(
    private readonly destination: Destination,
    private readonly separation: Separation,
    private readonly isTree: boolean,
  ) {}

  /** Call it before each change in `directory`. */
  async prepare(directory: Directory): Promise<void> {
    if (!this.isTree) return;
    directory.isTouched = true;
    const nearest = await this.#open(directory);
    await this.separation.prove(nearest, directory.path);
    // A killed run of this same transfer may have left a half-written file here.
    const { store, root } = this.destination;
    if (nearest === directory.path)
      await once(this.#swept, directory, () => store.removeAbandoned(root.child(nearest)));
    await this.#makePrivate(directory);
  }

  async make(directory: Directory): Promise<void> {
    await this.prepare(directory);
    const at = this.#locate(directory.path);
    const store = await this.destination.store.for(at);
    const isMarker = store.capabilities.directories === 'prefixes';
    // A bucket has no marker, and the files that went into it show that it is there.
    if (isMarker && at.path === '' && directory.holds) return;
    await writeDirectory(store, at, isMarker && isPrivate(directory.attributes) ? writable(directory.attributes) : {});
  }

  /** Lets us change what is in a read-only directory, until the end. */
  async unlock({ path }: Directory, there: Attributes | undefined): Promise<void> {
    if (!there || !isReadOnly(there) || this.#unlocked.has(path)) return;
    this.#unlocked.set(path, there.mode);
    await this.destination.store.mkdir(this.destination.root.child(path), writable(there));
  }

  /** The directory at `path` is gone. */
  forget(path: string): void {
    this.#unlocked.delete(path);
  }

  finishLater(directory: Directory): void {
    const { path, attributes, dest, holds, isStale, isTouched, isInDoubt } = directory;
    const hasAny = attributes.mode !== undefined || attributes.modified !== undefined;
    if (!hasAny || this.destination.store.capabilities.directories !== 'real') return;
    if (dest ? isStale || isTouched : holds || isMissing(directory)) this.#unfinished.push({ path, attributes });
    else if (isInDoubt) this.#unfinished.push({ path, attributes, ifTouched: directory });
  }

  /** `beforehand` is the last change that is made inside them. */
  async finish(
    pool: TaskPool,
    beforehand: () => Promise<void>,
    onError: (error: unknown, directory: Found) => Promise<void>,
  ): Promise<void> {
    const { destination } = this;
    // What is still under a staging name is about to be removed.
    const due = this.#unfinished.filter(
      ({ path, ifTouched }) => (!ifTouched || ifTouched.isTouched) && destination.redirected(path) === path,
    );
    for (const { path, attributes } of due) if (attributes.mode !== undefined) this.#unlocked.delete(path);
    await beforehand();
    await this.lockAgain();
    for (const { path, attributes } of due) {
      const at = this.#locate(path);
      // What is inside cannot be reached afterwards.
      if (attributes.mode !== undefined && !(attributes.mode & OWNER_SEARCH)) await pool.drain();
      const settle = async () => {
        await destination.checkDirectory(path);
        await (await destination.store.for(at)).mkdir(at, attributes);
      };
      await pool.add(() => settle().catch((error) => onError(error, found(at, { type: 'directory' }, path))));
    }
    await pool.drain();
  }

  /** Gives read-only directories their modes back, also after an abort. It never throws. */
  async lockAgain(): Promise<void> {
    const store = this.destination.store.forCleanUp();
    for (const [path, mode] of [...this.#unlocked].sort(([a], [b]) => b.length - a.length)) {
      const at = this.destination.root.child(path);
      await store
        .stat(at.asDirectory())
        .then(() => store.mkdir(at, { mode }))
        .catch(() => {});
    }
    this.#unlocked.clear();
  }

  #open(directory: Directory): Promise<string> {
    const open = async () => {
      const { path, parent } = directory;
      const nearest = parent ? await this.#open(parent) : '';
      const there = parent ? await this.destination.checkDirectory(path) : directory.dest?.object;
      if (there?.type !== 'directory' || this.destination.redirected(path) !== path) return nearest;
      await this.unlock(directory, there);
      return path;
    };
    return once(this.#opened, directory, open);
  }

  /** A private directory must be so from the start. */
  #makePrivate(directory: Directory): Promise<void> {
    const { path, parent, attributes, dest } = directory;
    const { store } = this.destination;
    return once(this.#madePrivate, directory, async () => {
      if (parent) await this.#makePrivate(parent);
      const isDue = isPrivate(attributes) && dest?.object.mode !== attributes.mode;
      if (isDue && store.capabilities.directories === 'real')
        await store.mkdir(this.#locate(path), writable(attributes));
    });
  }

  #locate(path: string) {
    const { destination } = this;
    return path === ''
      ? destination.root
      : destination.locate(destination.redirected(path.endsWith('/') ? `${path}/` : path));
  }
}

function once<T>(results: WeakMap<Directory, T>, directory: Directory, work: () => T): T {
  if (!results.has(directory)) results.set(directory, work());
  return results.get(directory) as T;
}
