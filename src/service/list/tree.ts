import { type Location, withoutSlash } from '../../core/location.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { describeChild, type WalkPlan, walkDirectories } from './directories.js';
import { walkPrefixes } from './prefixes.js';
import type { Seek } from './seek.js';

/**
 * All that is under the directory `root`, each directory before its content. It comes in the order of `keyOf` if the
 * store's pages are sorted. What the walk could not read is among it, marked `failure` or `vanished`.
 */
export function walkTree(store: Store, root: Location, plan: WalkPlan = {}): AsyncIterable<Found> {
  const walk = store.capabilities.directories === 'prefixes' ? walkPrefixes : walkDirectories;
  return walk(store, root.asDirectory(), plan);
}

/** The children of the directory `root`. */
export async function* listLevel(store: Store, root: Location, follow?: boolean, seek?: Seek): AsyncIterable<Found> {
  const directory = root.asDirectory();
  let cursor: string | undefined;
  do {
    const page = await store.page(directory, cursor === undefined ? { ...seek } : { cursor });
    for (const entry of page.entries) {
      if (entry.path === '' || entry.vanished) continue;
      yield await describeChild(store, directory, withoutSlash(entry.path), entry, follow ? [] : undefined);
    }
    cursor = page.cursor;
  } while (cursor !== undefined);
}
