import { throwIfAborted } from '../../core/abort.js';
import { hasCode, ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher, StorageObject } from '../../core/object.js';
import type { Operation } from '../call/operation.js';
import { type Found, found, toObject } from '../store/found.js';
import type { Store } from '../store/store.js';
import { scanTree } from './scan.js';
import { listLevel, walkTree } from './tree.js';

export async function stat(operation: Operation, at: Location): Promise<StorageObject> {
  const store = await operation.side()(at);
  return toObject(at, await store.find(at, store.options.followSymlinks));
}

export async function list(operation: Operation, at: Location): Promise<StorageObject[]> {
  const { recursive = false, offset = 0, limit = Infinity } = operation.options;
  const byPath = new Map<string, StorageObject>();
  // By URL, as an archive may hold a path twice.
  for await (const { object } of matching(operation, at, recursive)) byPath.set(object.url, object);
  return [...byPath.values()].sort(inPathOrder).slice(offset, offset + limit);
}

export function inPathOrder(a: { path: string }, b: { path: string }): number {
  return a.path < b.path ? -1 : Number(a.path > b.path);
}

/** What `list` and `walk` give, in no set order. */
export async function* matching(operation: Operation, at: Location, recursive: boolean): AsyncIterable<Found> {
  const store = await operation.side()(at);
  const matcher = await operation.matcher();
  for await (const each of await contents(store, at, recursive, matcher)) {
    throwIfAborted(operation.signal);
    if (each.object.path === '' && each.at === at) each.object.path = at.name;
    if (!each.vanished && (!matcher || matcher(each.object))) yield each;
    if (each.failure) throw each.failure;
  }
}

async function contents(
  store: Store,
  at: Location,
  recursive: boolean,
  matcher: Matcher | undefined,
): Promise<AsyncIterable<Found> | Found[]> {
  const follow = store.options.followSymlinks;
  if (recursive && store.manager.scan) return scanTree(store, at, { matcher, follow });
  if (store.capabilities.directories === 'none' && at.namesDirectory) store.managerWith('list', at);
  const inside = () => (recursive ? walkTree(store, at, { matcher, follow }) : listLevel(store, at, follow));
  if (store.capabilities.directories === 'prefixes') {
    const key = at.namesDirectory ? undefined : await keyOrNothing(store, at);
    return key ? [found(at, key)] : ofExistingPrefix(store, at, inside());
  }
  const entry = await store.find(at, follow);
  // Listing a link to a directory shows the directory, as `ls` does.
  const target = entry.type === 'symlink' ? await ifFound(store.stat(at, true)) : entry;
  return target?.type === 'directory' ? inside() : [found(at, entry)];
}

/** A policy may deny the key `a` and yet allow the prefix `a/`; if it does not, the listing fails too. */
export function keyOrNothing(store: Store, at: Location) {
  return store.stat(at).catch(async (error) => {
    if (!hasCode(error, 'NOT_FOUND')) await store.prefixInstead(at, error);
    return undefined;
  });
}

/** Passes a listing on. Only if it is empty does it take a request to tell whether the prefix is there at all. */
export async function* ofExistingPrefix(
  store: Store,
  at: Location,
  listing: AsyncIterable<Found>,
): AsyncIterable<Found> {
  let isEmpty = true;
  for await (const each of listing) {
    isEmpty = false;
    yield each;
  }
  if (isEmpty && !(await ifFound(store.find(at.asDirectory())))) {
    throw new StorageError('NOT_FOUND', 'there is no such key or prefix', { url: String(at) });
  }
}
