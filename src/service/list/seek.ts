// Reading only a stretch of a bucket's keys.
import { compareKeys } from '../../core/order.js';
import { type Found, keyOf } from '../store/found.js';

/** Sorts after all the keys that share what comes before it. */
export const LAST_CHARACTER = '\u{10FFFF}';

/** Where a bucket's listing may start, and how many keys its first page needs. Both are hints. */
export interface Seek {
  after?: string;
  limit?: number;
}

/** A listing up to and including the first key that `isLast` picks. One that is seen out of order is read to its end. */
export async function* until(listing: AsyncIterable<Found>, isLast: (key: string) => boolean): AsyncIterable<Found> {
  let [previous, isInOrder] = ['', true];
  for await (const each of listing) {
    const key = keyOf(each.object.path, each.object.type);
    isInOrder &&= compareKeys(previous, key) <= 0;
    previous = key;
    yield each;
    if (isInOrder && isLast(key)) return;
  }
}

/** Whether `key` follows all the keys that start with `prefix`. */
export function isPast(key: string, prefix: string): boolean {
  return compareKeys(key, prefix) > 0 && !key.startsWith(prefix);
}

/** A key just before all those that start with `prefix`. */
export function justBefore(prefix: string): string | undefined {
  const [, stem, last] = /^(.*)([!-\ud7ff])/s.exec(prefix) ?? [];
  return last && stem + String.fromCharCode(last.charCodeAt(0) - 1) + LAST_CHARACTER;
}
