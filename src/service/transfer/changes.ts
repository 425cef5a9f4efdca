import type { StorageObject } from '../../core/object.js';
import type { Store } from '../store.js';
import type { Existing } from './inventory.js';

const SECOND = 1000;

/**
 * Whether a source differs from its copy, by size and time.
 *
 * Where the copy was given the source's time, the two must agree to the coarser store's precision. Where its time is that
 * of its upload, the source must not be newer.
 */
export function looksChanged(
  source: Store,
  object: StorageObject,
  dest: Store,
  existing: Existing,
  isModified: boolean,
): boolean {
  if (object.type !== existing.type) return true;
  if (object.type === 'symlink') return object.linkTarget !== existing.linkTarget;
  if (!isModified && (object.size === undefined || object.size !== existing.size)) return true;
  const time = (dest.options.modified ?? object.modified)?.getTime();
  if (time === undefined || existing.time === undefined) return true;
  if (dest.capabilities.attributes?.includes('modified')) {
    const precision = Math.max(precisionOf(source, time), precisionOf(dest, existing.time));
    // A millisecond can be lost on the way through a system call's floating-point seconds.
    return Math.abs(time - existing.time) >= Math.max(2, precision);
  }
  return time >= existing.time + precisionOf(dest, existing.time);
}

/** A time shows its own precision better than its store can: some keep fractions they do not promise, and a disk may keep none. */
function precisionOf({ capabilities }: Store, time: number): number {
  return time % SECOND === 0 ? Math.max(SECOND, capabilities.timePrecision ?? 0) : 1;
}
