import { isPlainPath } from '../../core/containment.js';
import { hasCode, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Modifier, StorageObject } from '../../core/object.js';
import { peek, type Sequence } from '../../core/sequences.js';
import type { Operation } from '../call/operation.js';
import type { WalkPlan } from '../list/directories.js';
import { keyOrNothing, ofExistingPrefix } from '../list/list.js';
import { scanTree } from '../list/scan.js';
import { walkTree } from '../list/tree.js';
import { requestOf } from '../read/read.js';
import { found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { withoutLitter } from './litter.js';
import type { Item } from './steps.js';
import { openWebArchive } from './web-archive.js';

/** What a transfer's source turned out to be. */
export interface Source {
  store: Store;
  /** The file or the directory itself. */
  root: Item;
  isTree: boolean;
  items: Sequence<Item>;
  /** Once the items have ended: why there may be more. */
  doubt?(): StorageError | undefined;
}

export interface SourcePlan extends Pick<WalkPlan, 'matcher' | 'follow'> {
  /** A remote file is opened at once, which saves a small one a request. */
  mayOpen: boolean;
  /** It matters when the directory itself was put in its place. */
  tracksRenames: boolean;
}

export async function findSource(
  store: Store,
  from: Location,
  { mayOpen, tracksRenames, ...rest }: SourcePlan,
): Promise<Source> {
  const plan = { ...rest, eager: true, copies: true };
  const { objects } = store.options;
  const { directories } = store.capabilities;
  const file = (root: Item): Source => ({ store, root, isTree: false, items: [root] });
  const tree = (items: Source['items'], root = found(from, { type: 'directory' })): Source => ({
    store,
    root,
    isTree: true,
    items,
  });
  if (objects) return tree(objects.map((object) => listedEarlier(store, from, object)));
  if (store.manager.scan) return scanned(store, from, plan);
  if (directories === 'real') {
    const root = found(from, await store.find(from, plan.follow));
    if (root.object.type !== 'directory') return file(root);
    if (tracksRenames && root.changed !== undefined) root.parentChanged = await lastRelinking(store, from);
    return tree(withoutLitter(store, walkTree(store, from, { ...plan, root })), root);
  }
  const mayBeFile = directories === 'none' || !from.namesDirectory;
  if (mayBeFile) {
    const root = mayOpen ? await opened(store, from) : await described(store, from);
    if (root) return file(root);
  }
  // Peeking makes a missing source fail before anything is done about the destination.
  const listing = ofExistingPrefix(store, from, walkTree(store, from, plan));
  const { all } = await peek(listing).catch(async (error) => {
    // A role that may only read keys has been told that this one is missing, and `find` says so.
    if (mayBeFile && hasCode(error, 'PERMISSION_DENIED')) await store.find(from);
    throw error;
  });
  return tree(withoutLitter(store, all));
}

/** How `extract` reads the file `from`: as a directory, or through a decoder under another name. */
export async function findPacking(
  operation: Operation,
  store: Store,
  from: Location,
): Promise<{ inside?: Location; name?: string; decode?: Modifier }> {
  const packing = from.namesDirectory ? undefined : operation.context.archives.recognise(from.name);
  if (!packing) return {};
  if ('decode' in packing) {
    const extract: Modifier = (body) => packing.decode(body, store.settings.limits);
    return { name: packing.name, decode: extract };
  }
  const { checksum } = store.options;
  const inside = from.inside(packing.scheme);
  const isOnePass = packing.scheme === 'tar' && checksum === undefined;
  // Nothing may be unpacked before the whole is known to be right.
  if (store.capabilities.mayRefuseRanges && !isOnePass) await openWebArchive(operation, store, from, inside);
  else if (checksum !== undefined) await store.digest(from, 'sha1', { checksum });
  return { inside };
}

/** When a link on the way to `at` was last made, such as a `current` that is pointed at an older release. */
async function lastRelinking(store: Store, at: Location): Promise<number | undefined> {
  if (at.path === '') return undefined;
  const [entry, above] = await Promise.all([store.stat(at.asFile()).catch(() => {}), lastRelinking(store, at.parent)]);
  return entry?.type === 'symlink' ? Math.max(Number(entry.changed), above ?? 0) : above;
}

async function opened(store: Store, at: Location): Promise<Item | undefined> {
  try {
    const reader = await store.open(at, requestOf(store.options, at));
    return { ...found(at, reader.entry), reader };
  } catch (error) {
    // The listing that follows tells whether there is such a prefix.
    if (store.capabilities.directories !== 'prefixes' || !hasCode(error, 'NOT_FOUND'))
      await store.prefixInstead(at, error);
    return undefined;
  }
}

async function described(store: Store, at: Location): Promise<Item | undefined> {
  const entry = store.capabilities.directories === 'none' ? await store.stat(at) : await keyOrNothing(store, at);
  return entry && found(at, entry);
}

async function scanned(store: Store, from: Location, plan: WalkPlan): Promise<Source> {
  let doubt: StorageError | undefined;
  const onDoubt = (reason: StorageError) => {
    doubt = reason;
  };
  const {
    head: [first],
    all,
  } = await peek(scanTree(store, from, { ...plan, onDoubt }));
  if (first?.at !== from)
    return { store, root: found(from, { type: 'directory' }), isTree: true, items: all, doubt: () => doubt };
  const named = async function* () {
    for await (const each of all) yield { ...each, object: { ...each.object, path: from.name } };
  };
  return { store, root: found(from, first.object), isTree: false, items: named() };
}

function listedEarlier({ capabilities }: Store, from: Location, object: StorageObject): Item {
  if (capabilities.directories !== 'prefixes' && !isPlainPath(object.path)) {
    throw new StorageError('INVALID_ARGUMENT', `the path ${JSON.stringify(object.path)} is not inside the source`);
  }
  return found(from.child(object.path), object, object.path);
}
