import { throwIfAborted } from '../../core/abort.js';
import { hasCode, ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher, StorageObject } from '../../core/object.js';
import type { Sequence } from '../../core/sequences.js';
import type { Operation } from '../call/operation.js';
import { type Found, found, toObject } from '../store/found.js';
import type { Store } from '../store/store.js';
import { firstObjects, follows, inListOrder } from './page.js';
import { scanTree } from './scan.js';
import type { Seek } from './seek.js';
import { listLevel, walkTree } from './tree.js';

export async function stat(operation: Operation, at: Location): Promise<StorageObject> {
  const store = await operation.side()(at);
  return toObject(at, await store.find(at, store.options.followSymlinks));
}

export async function list(operation: Operation, at: Location): Promise<StorageObject[]> {
  const { recursive = false, after, offset = 0, limit = Infinity } = operation.options;
  const byUrl = new Map<string, StorageObject>();
  // An archive may hold a path twice.
  for await (const { object } of matching(operation, at, recursive)) {
    if (follows(object, after)) byUrl.set(object.url, object);
  }
  return [...byUrl.values()].sort(inListOrder).slice(offset, offset + limit);
}

/** What `list` and `walk` give, in no set order. */
export async function* matching(operation: Operation, at: Location, recursive: boolean): AsyncIterable<Found> {
  const store = await operation.side()(at);
  const matcher = await operation.matcher();
  const plan = { recursive, matcher };
  const isMatch = (each: Found) => !each.vanished && (!matcher || matcher(each.object));
  const { after, offset = 0, limit = Infinity } = operation.options;
  const file = await fileAt(store, at, recursive);
  if (!file && (after !== undefined || limit < Infinity) && (await store.seeks(at))) {
    const listFrom = (seek: Seek) => contentOf(store, at, { ...plan, seek });
    return yield* ofExistingPrefix(store, at, firstObjects(listFrom, isMatch, after, offset + limit));
  }
  const listing = file ? [file] : contentOf(store, at, plan);
  const mayBeMissing = !file && store.capabilities.directories === 'prefixes' && !(recursive && store.manager.scan);
  for await (const each of mayBeMissing ? ofExistingPrefix(store, at, listing) : listing) {
    throwIfAborted(operation.signal);
    if (each.object.path === '' && each.at === at) each.object.path = at.name;
    if (isMatch(each)) yield each;
    if (each.failure) throw each.failure;
  }
}

/** What is in the directory `at`, matching or not. */
export function contentOf(
  store: Store,
  at: Location,
  { recursive, matcher, seek }: { recursive: boolean; matcher: Matcher | undefined; seek?: Seek },
): AsyncIterable<Found> {
  const follow = store.options.followSymlinks;
  if (!recursive) return listLevel(store, at, follow, seek);
  return store.manager.scan ? scanTree(store, at, { matcher, follow }) : walkTree(store, at, { matcher, follow, seek });
}

/** What `at` is, unless its content is to be listed. A scan finds that out by itself. */
async function fileAt(store: Store, at: Location, recursive: boolean): Promise<Found | undefined> {
  if (recursive && store.manager.scan) return undefined;
  if (store.capabilities.directories === 'none' && at.namesDirectory) store.managerWith('list', at);
  if (store.capabilities.directories === 'prefixes') {
    const key = at.namesDirectory ? undefined : await keyOrNothing(store, at);
    return key && found(at, key);
  }
  const entry = await store.find(at, store.options.followSymlinks);
  // Listing a link to a directory shows the directory, as `ls` does.
  const target = entry.type === 'symlink' ? await ifFound(store.stat(at, true)) : entry;
  return target?.type === 'directory' ? undefined : found(at, entry);
}

/** A policy may deny the key `a` and yet allow the prefix `a/`; if it does not, the listing fails too. */
export function keyOrNothing(store: Store, at: Location) {
  return store.stat(at).catch(async (error) => {
    if (!hasCode(error, 'NOT_FOUND')) await store.prefixInstead(at, error);
    return undefined;
  });
}

/** Passes a listing on. Only if it is empty does it take a request to tell whether the prefix is there at all. */
export async function* ofExistingPrefix(store: Store, at: Location, listing: Sequence<Found>): AsyncIterable<Found> {
  let isEmpty = true;
  for await (const each of listing) {
    isEmpty = false;
    yield each;
  }
  if (isEmpty && !(await ifFound(store.find(at.asDirectory())))) {
    throw new StorageError('NOT_FOUND', 'there is no such key or prefix', { url: String(at) });
  }
}
