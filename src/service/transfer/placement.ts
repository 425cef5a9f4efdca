// Where things land. docs/transfers.md gives this as a table.
import { checkStaysInside, isWithin } from '../../core/containment.js';
import { asStorageError, hasCode, StorageError } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import type { Place } from '../call/outcomes.js';
import { carriedMode, supported } from '../store/attributes.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { type Destination, folded } from '../write/destination.js';
import { staleAttributes } from './changes.js';
import { type Directory, isReadOnly } from './directories.js';
import type { Rules } from './rules.js';
import type { Source } from './source.js';
import type { SourcePair } from './steps.js';

/** A single file goes into a directory under its own `name`, and otherwise to exactly `to`. */
export async function placeOfFile(
  file: Found,
  destination: Destination,
  to: Location,
  name = file.object.name,
): Promise<Place> {
  if (!(await isDirectoryAt(destination.store, to))) return { at: to, path: to.name };
  if (name === '' || name.includes('/') || file.at.namesDirectory) {
    throw new StorageError('INVALID_ARGUMENT', 'it has no name to save it under; name a file as the destination');
  }
  const path = renamed(destination.store.options.rename, name);
  const at = destination.locate(path);
  await destination.checkDirectory(parentPath(path));
  return { at, path };
}

async function isDirectoryAt(dest: Store, to: Location): Promise<boolean> {
  if (to.namesDirectory || dest.capabilities.directories !== 'real') return to.namesDirectory;
  // A drop box forbids a look, and yet takes the file. Any other store will refuse the write too.
  const entry = await dest
    .existing(to)
    .catch((error) => (hasCode(error, 'PERMISSION_DENIED') ? undefined : Promise.reject(error)));
  if (entry?.type !== 'symlink') return entry?.type === 'directory';
  return (await dest.stat(to, true).catch(() => undefined))?.type === 'directory';
}

/** The real directory that a tree is merged into, if it is there. It may be reached through a link. */
export async function findRoot({ store, root }: Destination): Promise<Found | undefined> {
  if (store.capabilities.directories !== 'real' || root.container) return undefined;
  const at = root.asFile();
  const entry = await store.existing(at);
  const target = entry?.type === 'symlink' ? await store.stat(at, true).catch(() => entry) : entry;
  if (!target || target.type === 'directory') return target && found(root, target, '');
  throw new StorageError('ALREADY_EXISTS', 'a directory cannot be copied onto this file', { url: String(at) });
}

/**
 * A new root is a copy of the source's. One that is merged into keeps its mode, and but for a mirror its time.
 * If it is read-only, it stays shut to a plain copy of a source that is not.
 */
export function rootDirectory(
  { root: source }: Source,
  { store, root }: Destination,
  rules: Rules,
  {
    existing,
    head,
    isFiltered,
  }: { existing: Found | undefined; head: readonly Found[] | undefined; isFiltered: boolean },
): Directory {
  const directory = { path: '', parent: undefined, source };
  const { modified } = source.object;
  const dest = existing ?? (head?.length ? found(root, { type: 'directory' }, '') : undefined);
  if (!dest && !store.options.objects) {
    const attributes = supported(rules.dest, { mode: carriedMode(rules.source, source.object), modified });
    return { ...directory, attributes, isWanted: !isFiltered };
  }
  const mayOpen = rules.overwrite === 'changed' || rules.deletes || isReadOnly(source.object);
  if (dest && !mayOpen) dest.object.mode = undefined;
  if (!dest || !rules.deletes) return { ...directory, dest, attributes: {} };
  const isStale = staleAttributes(source, dest, rules)?.modified !== undefined;
  return { ...directory, dest, attributes: supported(rules.dest, { modified }), isStale };
}

/** Where the files of the option `objects` go. */
export function placesOfObjects(destination: Destination): Location[] {
  const { objects = [], rename } = destination.store.options;
  return objects
    .filter(({ type }) => type !== 'directory')
    .map(({ path }) => destination.locate(renamed(rename, path)));
}

export function renamed(rename: ((path: string) => string) | undefined, path: string): string {
  let result: unknown;
  try {
    result = rename ? rename(path) : path;
  } catch (error) {
    throw asStorageError(error, '"rename" failed');
  }
  if (typeof result === 'string' && (result === path || !result.endsWith('/'))) return result;
  throw new StorageError('INVALID_ARGUMENT', `"rename" must return the path of a file, for ${JSON.stringify(path)}`);
}

/** Gives each file and link of a tree its place, and refuses one that would destroy another. */
export class Placement {
  /** The source path that took each place, where two could want the same. */
  readonly #taken: Map<string, string> | undefined;

  constructor(
    private readonly rules: Rules,
    private readonly destination: Destination,
    /** Where the source is inside the destination. */
    private readonly sourcePath: string | undefined,
  ) {
    const { options, capabilities } = destination.store;
    this.#taken = options.rename || capabilities.foldsNames ? new Map() : undefined;
  }

  place({ path, source }: SourcePair): Place {
    const { path: from, linkTarget } = source.object;
    const { store } = this.destination;
    const at = this.destination.locate(path);
    if (this.sourcePath !== undefined && isWithin(path, this.sourcePath)) {
      throw new StorageError('INVALID_ARGUMENT', `it would land inside the source, at ${at}`);
    }
    const key = store.capabilities.foldsNames ? folded(path) : path;
    const rival = this.#taken?.get(key) ?? from;
    if (rival !== from)
      throw new StorageError('ALREADY_EXISTS', `it would land on the same file as ${JSON.stringify(rival)}`);
    this.#taken?.set(key, from);
    if (linkTarget !== undefined && this.rules.unsafeLinks === 'fail')
      checkStaysInside(path, linkTarget, '; "unsafeLinks" (--unsafe-links) can skip or keep it');
    return { at, path };
  }
}
