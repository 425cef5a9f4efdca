import { checkStaysInside, isWithin } from '../../core/containment.js';
import { asStorageError, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Place } from '../call/outcomes.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { folded, type TreeTarget } from '../write/destination.js';
import type { Origin } from './origin.js';

/** The copy table: whether a single file goes into `to` under its own name, and not to exactly `to`. */
export async function takesFileByName(dest: Store, to: Location): Promise<boolean> {
  if (to.namesDirectory || dest.capabilities.directories !== 'real') return to.namesDirectory;
  const entry = await dest.existing(to);
  if (entry?.type !== 'symlink') return entry?.type === 'directory';
  return (await dest.stat(to, true).catch(() => undefined))?.type === 'directory';
}

export function renamed(rename: ((path: string) => string) | undefined, path: string): string {
  let result: unknown;
  try {
    result = rename ? rename(path) : path;
  } catch (error) {
    throw asStorageError(error, '"rename" failed');
  }
  if (typeof result === 'string' && !result.endsWith('/')) return result;
  throw new StorageError('INVALID_ARGUMENT', `"rename" must return the path of a file, for ${JSON.stringify(path)}`);
}

/** Gives each file and link of a tree its place, and refuses one that would destroy another. */
export class Placement {
  /** The source path that took each place, where two could want the same. */
  readonly #taken: Map<string, string> | undefined;

  constructor(
    private readonly origin: Origin,
    private readonly target: TreeTarget,
    /** Where the source is inside the destination. */
    private readonly sourcePath: string | undefined,
  ) {
    const { options, capabilities } = target.store;
    this.#taken = options.rename || capabilities.foldsNames ? new Map() : undefined;
  }

  pathOf({ object }: Found): string {
    return renamed(this.target.store.options.rename, object.path);
  }

  place(item: Found): Place {
    const { path: from, linkTarget } = item.object;
    const path = this.pathOf(item);
    const at = this.target.locate(path);
    if (this.sourcePath !== undefined && isWithin(path, this.sourcePath)) {
      throw new StorageError('INVALID_ARGUMENT', `it would land inside the source, at ${at}`);
    }
    const key = this.target.store.capabilities.foldsNames ? folded(path) : path;
    const rival = this.#taken?.get(key) ?? from;
    if (rival !== from)
      throw new StorageError('ALREADY_EXISTS', `it would land on the same file as ${JSON.stringify(rival)}`);
    this.#taken?.set(key, from);
    if (linkTarget !== undefined && this.origin.store.capabilities.untrusted && this.target.store.manager.symlink) {
      checkStaysInside(path, linkTarget);
    }
    return { at, path };
  }
}
