// Lists the sides of a tree transfer, and chooses how they are paired.
import { hasCode } from '../../core/errors.js';
import { baseName, parentPath } from '../../core/location.js';
import type { Matcher, StorageObject } from '../../core/object.js';
import { peek, type Sequence, toArray } from '../../core/sequences.js';
import { inListOrder } from '../list/page.js';
import { scanTree } from '../list/scan.js';
import { walkTree } from '../list/tree.js';
import { type Found, isDirectory } from '../store/found.js';
import type { Destination } from '../write/destination.js';
import { byLookup, inLockStep, isInOrder } from './pair.js';
import { renamed } from './placement.js';
import type { Rules } from './rules.js';
import type { Source } from './source.js';
import type { Item, Pair, SourcePair } from './steps.js';

/** So much of each listing is read before the first step: more than a bucket's page, to see whether it is sorted. */
const HEAD = 1200;
/** Enough of a destination to know it again inside the source. */
const GLANCE = 32;

export interface Listings {
  pairs: Sequence<Pair>;
  /** Whether all that is in a directory comes together, so that a directory is done once the pairs leave it. */
  isNested: boolean;
  /** The first objects of each side. That of the destination is absent if it is not known. */
  heads: { source: readonly Found[]; dest?: readonly Found[] };
}

export interface ListingPlan {
  matcher: Matcher | undefined;
  /** False once a listing has proved to be out of order. */
  trustsOrder: boolean;
  /** Takes an object that `rename` gives no path. */
  onRefused(error: unknown, item: Item): Promise<void>;
}

export async function listSides(
  source: Source,
  destination: Destination,
  rules: Rules,
  plan: ListingPlan,
): Promise<Listings> {
  const { store, root } = destination;
  const { objects, rename, reproducible } = store.options;
  const isScan = source.store.manager.scan !== undefined;
  // A scan's bodies can be had only in its own order, so it is the batch that sorts them.
  destination.sorts = Boolean(reproducible && isScan);
  const isSorted = reproducible && !isScan;
  const items = isSorted ? (await toArray(source.items)).sort((a, b) => inListOrder(a.object, b.object)) : source.items;
  const isNested = !(isScan || isSorted || objects || rename);
  const canList = store.manager.list !== undefined;
  const listDest = () => listDestination(destination, rename ? undefined : plan.matcher);
  // Nor can a scan run ahead of its bodies.
  const peekSource = (count: number) => peek(items, isScan ? 0 : count);

  if (!canList || objects || !(rules.deletes || rules.overwrite !== 'always')) {
    const dest = rules.isMove && canList && !store.manager.scan ? await glanceAt(destination) : undefined;
    const { head, all } = await peekSource(dest?.length ? HEAD : 0);
    return { pairs: sourcePairs(all, destination, plan, true), isNested, heads: { source: head, dest } };
  }
  const [from, to] = await Promise.all([peekSource(HEAD), peek(listDest(), HEAD)]);
  const heads = { source: from.head, dest: to.head };
  const haveOneOrder =
    plan.trustsOrder && isNested && !store.manager.scan && isInOrder(from.head) && isInOrder(to.head);
  if (haveOneOrder) return { pairs: inLockStep(from.all, to.all, rules.deletes), isNested, heads };
  return { pairs: byLookup(sourcePairs(from.all, destination, plan, false), to.all, root), isNested: false, heads };
}

/** A missing destination is empty, and so is what goes while it is listed. */
async function* listDestination(
  { store, root }: Destination,
  matcher: Matcher | undefined,
  eager = true,
): AsyncIterable<Found> {
  let isEmpty = true;
  try {
    for await (const each of (store.manager.scan ? scanTree : walkTree)(store, root, { matcher, eager })) {
      isEmpty = false;
      if (!each.vanished && !hasCode(each.failure, 'NOT_FOUND')) yield each;
    }
  } catch (error) {
    if (!isEmpty || !hasCode(error, 'NOT_FOUND')) throw error;
  }
}

/** Gives `undefined` for a destination that may be written to but not listed. */
export async function glanceAt(destination: Destination): Promise<Found[] | undefined> {
  const head: Found[] = [];
  try {
    for await (const each of listDestination(destination, undefined, false)) if (head.push(each) === GLANCE) break;
  } catch (error) {
    if (!hasCode(error, 'PERMISSION_DENIED')) throw error;
    return undefined;
  }
  return head;
}

async function* sourcePairs(
  items: Sequence<Item>,
  { store }: Destination,
  { onRefused }: ListingPlan,
  isUnlisted: boolean,
): AsyncIterable<SourcePair> {
  const { rename } = store.options;
  for await (const source of items) {
    let { path } = source.object;
    try {
      if (rename && !isDirectory(source)) path = renamed(rename, path);
    } catch (error) {
      await onRefused(error, source);
      continue;
    }
    yield { path, source, isUnlisted: isUnlisted || (rename !== undefined && isDirectory(source)) };
  }
}

/** A scan may give the one file more than once. */
export async function* singlePairs(items: Sequence<Item>, path: string): AsyncIterable<SourcePair> {
  for await (const source of items) yield { path, source, isUnlisted: true };
}

/**
 * Picks the same objects as `matcher`, but prunes nothing. Under `rename`, only the path of each excluded file tells
 * where its copy is, which must not be deleted.
 */
export function withoutPruning(matcher: Matcher): Matcher {
  const isPruned = (path: string, url: string): boolean => {
    if (path === '') return false;
    const directory = { type: 'directory', path, name: baseName(path), url } as const;
    return isPruned(parentPath(path), parentUrl(url)) || Boolean(matcher.prune?.(directory));
  };
  const parentUrl = (url: string) => url.replace(/[^/]*\/?$/, '');
  return (object: StorageObject) => matcher(object) && !isPruned(parentPath(object.path), parentUrl(object.url));
}
