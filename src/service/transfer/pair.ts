// Finds the destination's object for each of the source's, and what only the destination has.

import { type Location, parentPath } from '../../core/location.js';
import { compareKeys } from '../../core/order.js';
import type { Sequence } from '../../core/sequences.js';
import { type Found, isDirectory, keyOf } from '../store/found.js';
import { type Packed, pack, unpack } from './packed.js';
import type { Pair, SourcePair } from './steps.js';

/** A listing has gone backwards, so that what it seemed to lack may be yet to come. */
export class OutOfOrder extends Error {}

const keyIn = ({ object }: Found) => keyOf(object.path, object.type);

export function isInOrder(listing: readonly Found[]): boolean {
  return listing.every(
    (each, index) => index === 0 || compareKeys(keyIn(listing[index - 1] as Found), keyIn(each)) < 0,
  );
}

/** Walks two sorted listings side by side. Without `extras`, it does not look into what only the destination has. */
export async function* inLockStep(
  sources: Sequence<Found>,
  dests: Sequence<Found>,
  extras: boolean,
): AsyncIterable<Pair> {
  const [source, dest] = [new Cursor(sources), new Cursor(dests)];
  // The file `a` sorts before `a.txt`, and the directory `a/` after it. So a lone file waits until that place is passed.
  const waiting: Pair[] = [];
  try {
    await Promise.all([source.advance(), dest.advance()]);
    while (source.head || (dest.head && (extras || waiting.some((pair) => pair.source)))) {
      const order = source.head && dest.head ? compareKeys(source.key, dest.key) : source.head ? -1 : 1;
      const { head, key } = order <= 0 ? source : dest;
      const { path, type } = (head as Found).object;
      const pair: Pair = { path, source: order <= 0 ? head : undefined, dest: order >= 0 ? dest.head : undefined };

      for (let file = waiting.at(-1); file && compareKeys(`${file.path}/`, key) <= 0; file = waiting.at(-1)) {
        waiting.pop();
        if (type === 'directory' && file.path === path) crossPair(file, pair);
        yield file;
      }
      if (order !== 0 && type !== 'directory') waiting.push(pair);
      else yield pair;

      if (order >= 0 && pair.dest && (pair.source ? pair.source.pruned : !extras)) pair.dest.pruned = true;
      if (order <= 0) await source.advance();
      if (order >= 0) await dest.advance();
    }
    yield* waiting.reverse();
  } finally {
    await Promise.all([source.close(), dest.close()]);
  }
}

/** Shows the source, in whichever pair it is alone, what the other pair has at the destination. */
function crossPair(file: Pair, directory: Pair): void {
  if (file.source && !directory.source) file.dest = directory.dest;
  else if (file.dest && !directory.dest) directory.dest = file.dest;
}

class Cursor {
  head: Found | undefined;
  key = '';
  readonly #rest: AsyncIterator<Found> | Iterator<Found>;

  constructor(listing: Sequence<Found>) {
    this.#rest = Symbol.asyncIterator in listing ? listing[Symbol.asyncIterator]() : listing[Symbol.iterator]();
  }

  async advance(): Promise<void> {
    const [previous, last] = [this.head, this.key];
    this.head = (await this.#rest.next()).value;
    if (!this.head) return;
    this.key = keyIn(this.head);
    if (previous && compareKeys(last, this.key) >= 0) throw new OutOfOrder();
  }

  async close(): Promise<void> {
    await this.#rest.return?.();
  }
}

/** For sides that have no common order. It holds all of the destination's listing, and gives the extras last. */
export async function* byLookup(
  sources: Sequence<SourcePair>,
  dests: Sequence<Found>,
  root: Location,
): AsyncIterable<Pair> {
  const listed = new Map<string, Packed>();
  const unentered = new Map<string, Found>();
  for await (const each of dests) {
    listed.set(keyIn(each), pack(each));
    if (each.failure || each.pruned) unentered.set(keyIn(each), each);
  }
  const find = (key: string) => {
    const packed = listed.get(key);
    return packed && (unentered.get(key) ?? unpack(root, packed));
  };
  const matched = new Set<string>();
  for await (const pair of sources) {
    const { path, source } = pair;
    const key = keyOf(path, source.object.type);
    // A scan may give a file twice, and the first may have replaced what was listed.
    pair.isUnlisted ||= matched.has(key) && !isDirectory(source);
    if (!pair.isUnlisted) {
      pair.dest = find(key) ?? find(keyOf(path, isDirectory(source) ? 'file' : 'directory'));
      if (listed.has(key)) matched.add(key);
      const isRenamed = path !== source.object.path;
      for (let above = parentPath(path); isRenamed && above !== ''; above = parentPath(above))
        pair.obstacle ??= find(above);
    }
    yield pair;
  }
  for (const key of listed.keys()) {
    const dest = matched.has(key) ? undefined : find(key);
    if (dest) yield { path: dest.object.path, dest };
  }
}
