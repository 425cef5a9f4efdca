import { throwIfAborted } from '../../core/abort.js';
import { asStorageError, locate } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import type { ScanCall } from '../../core/manager.js';
import type { Matcher } from '../../core/object.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';

/** A one-pass scan of `root`, with the parents that it leaves out put in. `root` itself, if a file, has the path `''`. */
export async function* scanTree(
  store: Store,
  root: Location,
  { matcher, follow, onDoubt }: { matcher?: Matcher } & Pick<ScanCall, 'follow' | 'onDoubt'>,
): AsyncIterable<Found> {
  const manager = store.managerWith('scan', root);
  const { signal, options, limits } = store.settings;
  const pruned = new Map<string, boolean>([['', false]]);
  function* enter(path: string, known?: Found): Generator<Found, boolean> {
    if (pruned.has(path) && !known) return pruned.get(path) as boolean;
    if (yield* enter(parentPath(path))) return true;
    const directory: Found = known ?? { ...found(root.child(path), { type: 'directory' }, path), implied: true };
    directory.pruned = matcher?.prune?.(directory.object) ?? false;
    pruned.set(path, directory.pruned);
    yield directory;
    return pruned.get(path) as boolean;
  }
  try {
    for await (const entry of manager.scan(root, { signal, options, limits, follow, onDoubt, touch() {} })) {
      throwIfAborted(signal);
      const { path } = entry;
      const each = found(path === '' ? root : root.child(path), entry, path);
      each.body = () => entry.body();
      each.sameAs = entry.sameAs;
      each.sparse = entry.sparse;
      each.dangling = follow && entry.type === 'symlink';
      if (entry.type === 'directory') {
        if (path !== '') yield* enter(path, each);
      } else if (!(pruned.get(parentPath(path)) ?? (yield* enter(parentPath(path))))) yield each;
    }
  } catch (error) {
    throw locate(asStorageError(error), root);
  }
}
