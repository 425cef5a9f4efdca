import type { Location } from '../../core/location.js';
import type { Listed, Page } from '../../core/manager.js';
import type { Matcher } from '../../core/object.js';
import { compareKeys } from '../../core/order.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { Cursors } from './cursors.js';
import { isPast, LAST_CHARACTER, type Seek } from './seek.js';

/** Walks a bucket by its flat listing, making up a directory for each prefix and jumping over those that are pruned. */
export async function* walkPrefixes(
  store: Store,
  root: Location,
  { matcher, eager, seek: { after = '', limit } = {} }: { matcher?: Matcher; eager?: boolean; seek?: Seek },
): AsyncIterable<Found> {
  const tree = new ImpliedTree(root, matcher);
  for (const start of startingPrefixes(matcher)) {
    if (isPast(after, start)) continue;
    const first = { after: (after.startsWith(start) && after.slice(start.length)) || undefined, limit };
    const at = root.child(start);
    const lister = await store.for(at);
    const pages = matcher?.prune
      ? unprunedPages(lister, at, start, tree, first)
      : new Cursors(
          (query) => lister.page(at, { deep: true, ...((query.cursor ?? query.after) === undefined ? first : query) }),
          eager,
          lister.capabilities.seeks ? (prefix, query) => lister.page(at.child(prefix), query) : undefined,
        ).pages();
    for await (const entries of pages) {
      // `yield*` would wrap each key's few objects in promises of their own.
      for (const entry of entries) for (const each of tree.add(start + entry.path, entry)) yield each;
    }
  }
}

/** By one cursor, since each page tells whether the next is needed. */
async function* unprunedPages(
  store: Store,
  at: Location,
  start: string,
  tree: ImpliedTree,
  first: Seek,
): AsyncIterable<Listed[]> {
  let mayJump = true;
  let page = await store.page(at, { deep: true, ...first });
  for (;;) {
    const { entries, cursor } = page;
    yield entries;
    if (cursor === undefined || (tree.pruned !== undefined && start.startsWith(tree.pruned))) return;
    const pruned = mayJump ? tree.pruned?.slice(start.length) : undefined;
    const jumped: Page | undefined = pruned ? await jumpPast(store, at, pruned) : undefined;
    if (pruned && !jumped) mayJump = false;
    page = jumped ?? (await store.page(at, { deep: true, cursor }));
  }
}

/** The first page after all the keys under `prefix`, or `undefined` if the store cannot start there. */
async function jumpPast(store: Store, at: Location, prefix: string): Promise<Page | undefined> {
  const after = prefix + LAST_CHARACTER;
  const page = await store.page(at, { deep: true, after });
  const first = page.entries[0]?.path;
  const honoured = first === undefined ? page.cursor === undefined : compareKeys(first, after) > 0;
  return honoured ? page : undefined;
}

function startingPrefixes(matcher: Matcher | undefined): string[] {
  const prefixes = [...new Set(matcher?.roots ?? [''])]
    .map((root) => (root === '' ? '' : `${root}/`))
    .sort(compareKeys);
  return prefixes.filter((prefix) => !prefixes.some((other) => other !== prefix && prefix.startsWith(other)));
}

/** Turns sorted keys into a tree, remembering only the prefixes of the last key. */
class ImpliedTree {
  /** The pruned prefix that the last key was under. */
  pruned: string | undefined;
  #entered = '';

  constructor(
    private readonly root: Location,
    private readonly matcher: Matcher | undefined,
  ) {}

  *add(key: string, entry: Listed): Iterable<Found> {
    if (this.pruned !== undefined && key.startsWith(this.pruned)) return;
    this.pruned = undefined;
    const holdsBytes = entry.type === 'file' && Boolean(entry.size);
    for (let slash = key.indexOf('/'); slash >= 0; slash = key.indexOf('/', slash + 1)) {
      const prefix = key.slice(0, slash + 1);
      const isMarker = prefix === key && !holdsBytes;
      const isNameless = slash === 0 || key[slash - 1] === '/';
      if (this.#entered.startsWith(prefix) || (isNameless && !isMarker)) continue;
      this.#entered = prefix;
      const described = isMarker && entry.type === 'directory' ? entry : ({ type: 'directory' } as const);
      const directory = found(this.root.child(prefix), described, key.slice(0, slash));
      directory.implied = !isMarker;
      directory.pruned = this.matcher?.prune?.(directory.object);
      yield directory;
      if (!directory.pruned) continue;
      this.pruned = prefix;
      return;
    }
    if (holdsBytes || !(key === '' || key.endsWith('/'))) yield found(this.root.child(key), entry, key);
  }
}
