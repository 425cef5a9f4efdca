import { hasCode } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import type { Description, Matcher } from '../../core/object.js';
import { type Found, found } from '../objects.js';
import type { Store } from '../store.js';
import { scanTree, walkTree } from '../walker.js';

/** What is known of an object at the destination. It is kept small, as there is one for each. */
export interface Existing extends Pick<Description, 'type' | 'size' | 'mode' | 'linkTarget'> {
  time: number | undefined;
  implied?: boolean;
}

export function existingOf({ type, size, mode, modified, linkTarget }: Description, implied?: boolean): Existing {
  return { type, size, mode, time: modified?.getTime(), linkTarget, implied };
}

/** What a destination held before the transfer, from one listing. */
export class Inventory {
  /** Whether the directory itself was there. */
  exists = true;
  readonly #byPath = new Map<string, Existing>();
  /** In a bucket, a directory and a file can have one path. */
  readonly #directories = new Map<string, Existing>();
  readonly #wanted = new Set<Existing>();

  private constructor(private readonly root: Location) {}

  static async take(store: Store, root: Location, matcher: Matcher | undefined): Promise<Inventory> {
    const inventory = new Inventory(root);
    let isEmpty = true;
    try {
      const walk = store.manager.scan
        ? scanTree(store, root.asDirectory(), matcher)
        : walkTree(store, root, { matcher });
      for await (const { object, implied } of walk) {
        isEmpty = false;
        inventory.#mapFor(object.type).set(object.path, existingOf(object, implied));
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
    for (let parent = parentPath(path); parent !== ''; parent = parentPath(parent)) {
      existing = this.#directories.get(parent);
      if (existing && this.#wanted.has(existing)) break;
      if (existing) this.#wanted.add(existing);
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

  #mapFor(type: Description['type']): Map<string, Existing> {
    return type === 'directory' ? this.#directories : this.#byPath;
  }
}
