import { hasCode } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import type { Description, Matcher } from '../../core/object.js';
import { scanTree, walkTree } from '../list/tree.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { folded } from '../write/destination.js';

/** What is known of an object at the destination. It is kept small, as there is one for each. */
export interface Existing extends Pick<Entry, 'type' | 'size' | 'mode' | 'linkTarget' | 'likelyMd5'> {
  time: number | undefined;
  implied?: boolean;
}

export function existingOf({ object, likelyMd5, implied }: Found): Existing {
  const { type, size, mode, modified, linkTarget } = object;
  return { type, size, mode, time: modified?.getTime(), linkTarget, likelyMd5, implied };
}

/** What a destination held before the transfer, from one listing. */
export class Inventory {
  /** Whether the directory itself was there. */
  exists = true;
  readonly #byPath = new Map<string, Existing>();
  /** In a bucket, a directory and a file can have one path. */
  readonly #directories = new Map<string, Existing>();
  readonly #wanted = new Set<Existing>();
  /** Paths of the source's files and links that the listing lacks. */
  readonly #unlisted: string[] = [];

  private constructor(
    private readonly store: Store,
    private readonly root: Location,
  ) {}

  static async take(store: Store, root: Location, matcher: Matcher | undefined): Promise<Inventory> {
    const inventory = new Inventory(store, root);
    let isEmpty = true;
    try {
      const walk = store.manager.scan
        ? scanTree(store, root.asDirectory(), { matcher })
        : walkTree(store, root, { matcher, eager: true });
      for await (const each of walk) {
        isEmpty = false;
        inventory.#mapFor(each.object.type).set(each.object.path, existingOf(each));
      }
      if (isEmpty && store.capabilities.directories === 'prefixes') inventory.exists = false;
    } catch (error) {
      if (!isEmpty || !hasCode(error, 'NOT_FOUND')) throw error;
      inventory.exists = false;
    }
    return inventory;
  }

  file(path: string): Existing | undefined {
    return this.#byPath.get(path);
  }

  directory(path: string): Existing | undefined {
    return this.#directories.get(path);
  }

  /** Notes that the source has this path, so that it and its parents are no extras. */
  keep(path: string, type: Description['type']): void {
    let existing = this.#mapFor(type).get(path);
    if (existing) this.#wanted.add(existing);
    else if (type !== 'directory' && this.#mayHoldAliases()) this.#unlisted.push(path);
    for (let parent = parentPath(path); parent !== ''; parent = parentPath(parent)) {
      existing = this.#directories.get(parent);
      if (existing && this.#wanted.has(existing)) break;
      if (existing) this.#wanted.add(existing);
    }
  }

  /**
   * Keeps each file that is one of the source's under another spelling. A disk that folds case may be mounted anywhere,
   * so this goes by what the store does: it finds the new spelling, yet does not list both.
   */
  async keepAliases(matcher: Matcher | undefined): Promise<void> {
    if (this.#unlisted.length === 0) return;
    const spellings = new Map(this.#unlisted.map((path) => [folded(path), path]));
    let now: Inventory | undefined;
    for (const [path, existing] of this.#byPath) {
      const spelling = this.#wanted.has(existing) ? undefined : spellings.get(folded(path));
      if (spelling === undefined || !(await this.store.existing(this.root.child(spelling)))) continue;
      now ??= await Inventory.take(this.store, this.root, matcher);
      if (!now.file(path) || !now.file(spelling)) this.keep(path, existing.type);
    }
  }

  /** What the source does not have. */
  *extras(): Iterable<Found> {
    for (const objects of [this.#byPath, this.#directories]) {
      for (const [path, existing] of objects) {
        if (this.#wanted.has(existing)) continue;
        const { time, implied, ...description } = existing;
        const modified = time === undefined ? undefined : new Date(time);
        const at = this.root.child(existing.type === 'directory' ? `${path}/` : path);
        yield { ...found(at, { ...description, modified }, path), implied };
      }
    }
  }

  #mayHoldAliases(): boolean {
    const { options, capabilities, manager } = this.store;
    return (
      Boolean(options.delete) && this.#byPath.size > 0 && capabilities.directories === 'real' && !manager.startBatch
    );
  }

  #mapFor(type: Description['type']): Map<string, Existing> {
    return type === 'directory' ? this.#directories : this.#byPath;
  }
}
