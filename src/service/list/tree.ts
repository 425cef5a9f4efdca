import { throwIfAborted } from '../../core/abort.js';
import { asStorageError, hasCode, ifFound, locate, type StorageError } from '../../core/errors.js';
import { type Location, parentPath, withoutSlash } from '../../core/location.js';
import type { Listed, Page } from '../../core/manager.js';
import type { Matcher } from '../../core/object.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { walkPrefixes } from './prefixes.js';

/** Directories whose listing is asked for before their turn, so that the walk seldom waits. */
const LOOK_AHEAD = 8;

export interface WalkPlan {
  /** Only its `prune` and `roots` are used: the walk gives unmatched objects too. */
  matcher?: Matcher;
  follow?: boolean;
  /** All of it will be needed, so a bucket's next page is asked for while this one is worked through. */
  eager?: boolean;
  /** Takes the failure of a subdirectory, so that the walk goes on. */
  onError?(error: StorageError, directory: Found): void | Promise<void>;
}

/** All that is under the directory `root`, each directory before its content. */
export function walkTree(store: Store, root: Location, plan: WalkPlan = {}): AsyncIterable<Found> {
  const directory = root.asDirectory();
  if (store.capabilities.directories === 'prefixes') return walkPrefixes(store, directory, plan);
  return walkDirectory(store, directory, '', plan, [], store.page(directory, {}));
}

/** The children of the directory `root`. */
export async function* listLevel(store: Store, root: Location, follow?: boolean): AsyncIterable<Found> {
  const directory = root.asDirectory();
  let cursor: string | undefined;
  do {
    const page = await store.page(directory, { cursor });
    for (const entry of page.entries) {
      if (entry.path !== '' && !entry.vanished) yield await child(store, directory, '', entry, follow);
    }
    cursor = page.cursor;
  } while (cursor !== undefined);
}

async function* walkDirectory(
  store: Store,
  directory: Location,
  prefix: string,
  plan: WalkPlan,
  ancestors: readonly string[],
  first: Promise<Page>,
): AsyncIterable<Found> {
  let page = await first;
  const trail = plan.follow ? [...ancestors, await store.identify(directory, true)] : ancestors;
  for (;;) {
    const children: Found[] = [];
    for (const entry of page.entries)
      if (!entry.vanished) children.push(await child(store, directory, prefix, entry, plan.follow, trail));
    const toEnter = children.filter(({ object }) => object.type === 'directory' && !plan.matcher?.prune?.(object));
    const firstPages: Promise<Page>[] = [];
    let entered = 0;
    for (const each of children) {
      yield each;
      if (each !== toEnter[entered]) continue;
      for (const { at } of toEnter.slice(entered + firstPages.length, entered + LOOK_AHEAD))
        firstPages.push(firstPage(store, at));
      entered++;
      const inside = each.at.asDirectory();
      try {
        yield* walkDirectory(
          await store.for(inside),
          inside,
          `${each.object.path}/`,
          plan,
          trail,
          firstPages.shift() as Promise<Page>,
        );
      } catch (error) {
        throwIfAborted(store.settings.signal);
        if (!plan.onError) throw error;
        await plan.onError(asStorageError(error), each);
      }
    }
    if (page.cursor === undefined) return;
    page = await store.page(directory, { cursor: page.cursor });
  }
}

function firstPage(parent: Store, at: Location): Promise<Page> {
  const page = parent.for(at).then((store) => store.page(at.asDirectory(), {}));
  // The walk may end before this directory's turn.
  page.catch(() => {});
  return page;
}

async function child(
  store: Store,
  directory: Location,
  prefix: string,
  entry: Listed,
  follow?: boolean,
  trail: readonly string[] = [],
): Promise<Found> {
  const at = directory.child(entry.path);
  const path = prefix + withoutSlash(entry.path);
  if (!follow || entry.type !== 'symlink') return found(at, entry, path);
  const target = await ifFound(store.stat(at, true)).catch((error) => {
    if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
  });
  if (!target) return found(at, entry, path);
  if (target.type !== 'directory') return found(at, target, path);
  // A link to a directory that the walk is inside of stays a link.
  const identity = await store.identify(at, true);
  const loops = trail.some((ancestor) => `${ancestor}/`.startsWith(`${identity}/`));
  return found(at, loops ? entry : target, path);
}

/** A one-pass scan of `root`, with the parents that it leaves out put in. `root` itself, if a file, has the path `''`. */
export async function* scanTree(store: Store, root: Location, { matcher, follow }: WalkPlan): AsyncIterable<Found> {
  const manager = store.managerWith('scan', root);
  const { signal, options, limits } = store.settings;
  const pruned = new Map<string, boolean>([['', false]]);
  function* enter(path: string, known?: Found): Generator<Found, boolean> {
    if (pruned.has(path) && !known) return pruned.get(path) as boolean;
    if (yield* enter(parentPath(path))) return true;
    const directory = known ?? { ...found(root.child(path), { type: 'directory' }, path), implied: true };
    pruned.set(path, matcher?.prune?.(directory.object) ?? false);
    yield directory;
    return pruned.get(path) as boolean;
  }
  try {
    for await (const entry of manager.scan(root, { signal, options, limits, follow, touch() {} })) {
      throwIfAborted(signal);
      const { path } = entry;
      const each = found(path === '' ? root : root.child(path), entry, path);
      each.body = () => entry.body();
      each.sameAs = entry.sameAs;
      if (entry.type === 'directory') {
        if (path !== '') yield* enter(path, each);
      } else if (!(pruned.get(parentPath(path)) ?? (yield* enter(parentPath(path))))) yield each;
    }
  } catch (error) {
    throw locate(asStorageError(error), root);
  }
}
