// `list` sorts by path, and a bucket by key. The two differ in two ways. The directory `a` comes before `a.txt`, while
// its key `a/` comes after. And in UTF-16, the characters from U+E000 to U+FFFF come after all the others.
import type { StorageObject } from '../../core/object.js';
import type { ListOptions } from '../../core/options.js';
import { compareKeys } from '../../core/order.js';
import type { Found } from '../store/found.js';
import { isPast, LAST_CHARACTER, type Seek, until } from './seek.js';

type Position = Pick<StorageObject, 'path' | 'type'>;

/** By path. In a bucket, a file and a directory may have the same, and the file comes first. */
export function inListOrder(a: Position, b: Position): number {
  if (a.path !== b.path) return a.path < b.path ? -1 : 1;
  return Number(a.type === 'directory') - Number(b.type === 'directory');
}

/** Whether an object comes after the option `after`. */
export function follows(object: Position, after: ListOptions['after']): boolean {
  if (after === undefined) return true;
  return typeof after === 'string' ? object.path > after : inListOrder(object, after) > 0;
}

/** Enough of a bucket's listing to hold the first `count` objects that follow `after` and are `wanted`. */
export async function* firstObjects(
  listFrom: (seek: Seek) => AsyncIterable<Found>,
  wanted: (each: Found) => boolean,
  after: ListOptions['after'],
  count: number,
): AsyncIterable<Found> {
  const start = (typeof after === 'object' ? after.path : after)?.replace(/[\ud800-\udfff].*/s, '');
  let [taken, greatest, reached] = [0, '', ''];
  let isCutShort = false;
  const isLast = (key: string) => {
    reached = key;
    const stem = /^(.*?)[\ue000-\uffff]/s.exec(taken >= count ? greatest : '')?.[1];
    // A key beyond the page spares most of the requests for unseen directories.
    isCutShort = taken >= count && compareKeys(key, greatest) > 0 && (stem === undefined || isPast(key, stem));
    return isCutShort;
  };
  const seek = { after: start || undefined, limit: count < Infinity ? count + 2 : undefined };
  for await (const each of until(listFrom(seek), isLast)) {
    if (!follows(each.object, after) || !wanted(each)) continue;
    if (++taken <= count && each.object.path > greatest) greatest = each.object.path;
    yield each;
  }
  if (!isCutShort) return;
  // Directories that belong in the page, though their keys are yet to come.
  const unseen = [...greatest.matchAll(/[^/-\uffff]/g)]
    .map(({ index }) => greatest.slice(0, index))
    .filter((path) => follows({ path, type: 'directory' }, after) && compareKeys(reached, `${path}/`) < 0);
  for (const each of await Promise.all(unseen.map((path) => directoryAt(listFrom, path)))) {
    if (each && wanted(each)) yield each;
  }
}

async function directoryAt(listFrom: (seek: Seek) => AsyncIterable<Found>, path: string): Promise<Found | undefined> {
  const listing = listFrom({ after: `${path}.${LAST_CHARACTER}`, limit: 1 });
  for await (const each of until(listing, (key) => compareKeys(key, `${path}/`) >= 0)) {
    if (each.object.path === path && each.object.type === 'directory') return each;
  }
  return undefined;
}
