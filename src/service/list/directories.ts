import { throwIfAborted } from '../../core/abort.js';
import { isWithin } from '../../core/containment.js';
import { asStorageError, hasCode, ifFound } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Listed, Page } from '../../core/manager.js';
import type { Matcher } from '../../core/object.js';
import { compareKeys } from '../../core/order.js';
import { type Found, found, isDirectory, keyOf } from '../store/found.js';
import type { Store } from '../store/store.js';
import type { Seek } from './seek.js';

/** Directories whose listing is asked for before their turn, so that the walk seldom waits. */
const LOOK_AHEAD = 8;

export interface WalkPlan {
  /** Only its `prune` and `roots` are used: the walk gives unmatched objects too. */
  matcher?: Matcher;
  follow?: boolean;
  /** All of it will be needed, so the next page is asked for while this one is worked through. */
  eager?: boolean;
  /** For a bucket: where to start. */
  seek?: Seek;
  /** It is for a copy, so it leaves out what is in a directory that cannot be copied. */
  copies?: boolean;
  /** The directory itself, from which its content takes `parentChanged`. */
  root?: Found;
}

/** Walks real directories. It keeps a stack of its own, so that an object costs the same at any depth. */
export async function* walkDirectories(store: Store, root: Location, plan: WalkPlan): AsyncIterable<Found> {
  const levels = [await Level.open(store, root, plan.root, plan, [])];
  for (let level = levels.at(-1); level; level = levels.at(-1)) {
    const each = level.next() ?? (await level.turnPage());
    if (!each) {
      levels.pop();
      continue;
    }
    const inside = isDirectory(each) && !each.pruned ? await level.enter(each) : undefined;
    yield each;
    if (inside && !each.pruned) levels.push(inside);
  }
}

/** One directory of a walk, of which it holds a page. */
class Level {
  /** What is yet to be given of the page, last first. */
  #children: Found[] = [];
  /** Directories that sort after names which the next page may bring: `a/` comes after `a.txt`. */
  #heldBack: Found[] = [];
  #toEnter: Found[] = [];
  readonly #opening: Promise<Level>[] = [];
  #nextPage: (() => Promise<Page>) | undefined;

  private constructor(
    private readonly store: Store,
    private readonly at: Location,
    private readonly prefix: string,
    private readonly plan: WalkPlan,
    /** The identities of this directory and those above it, if links are followed. */
    private readonly trail: readonly string[] | undefined,
    private readonly parentChanged: number | undefined,
    first: Page,
  ) {
    this.#nextPage = async () => first;
  }

  static async open(
    store: Store,
    at: Location,
    directory: Found | undefined,
    plan: WalkPlan,
    above: readonly string[],
  ): Promise<Level> {
    const first = await store.page(at, {});
    const trail = plan.follow ? [...above, await store.identify(at, true)] : undefined;
    const prefix = directory && directory !== plan.root ? `${directory.object.path}/` : '';
    return new Level(store, at, prefix, plan, trail, directory && lastRenaming(directory), first);
  }

  next(): Found | undefined {
    return this.#children.pop();
  }

  /** The first child of the next page that has any. */
  async turnPage(): Promise<Found | undefined> {
    while (this.#children.length === 0 && this.#nextPage) {
      const { entries, cursor } = await this.#nextPage();
      this.#nextPage = cursor === undefined ? undefined : this.#pageAt(cursor);
      await this.#take(entries);
    }
    return this.next();
  }

  /** Lists a child, or marks it with its `failure`. Call it for each directory that is not pruned, in order. */
  async enter(directory: Found): Promise<Level | undefined> {
    while (this.#opening.length < LOOK_AHEAD && this.#toEnter.length > 0) {
      this.#opening.push(ahead(this.#open(this.#toEnter.pop() as Found)));
    }
    try {
      return await this.#opening.shift();
    } catch (error) {
      throwIfAborted(this.store.settings.signal);
      directory.failure = asStorageError(error);
      return undefined;
    }
  }

  async #open(directory: Found): Promise<Level> {
    const at = directory.at.asDirectory();
    return Level.open(await this.store.for(at), at, directory, this.plan, this.trail ?? []);
  }

  #pageAt(cursor: string): () => Promise<Page> {
    const request = () => this.store.page(this.at, { cursor });
    const early = this.plan.eager ? ahead(request()) : undefined;
    return () => early ?? request();
  }

  async #take(entries: readonly Listed[]): Promise<void> {
    const { store, at, prefix, plan, trail } = this;
    const children = this.#heldBack;
    for (const entry of entries) {
      const described = describeChild(store, at, prefix + entry.path, entry, trail);
      const each = described instanceof Promise ? await described : described;
      each.parentChanged = this.parentChanged;
      if (isDirectory(each))
        each.pruned = (plan.copies && each.unreadable !== undefined) || plan.matcher?.prune?.(each.object);
      children.push(each);
    }
    const keyFor = ({ object }: Found) => keyOf(object.name, object.type);
    children.sort((a, b) => compareKeys(keyFor(a), keyFor(b)));
    const last = entries.at(-1)?.path ?? '';
    const due = this.#nextPage ? children.findLastIndex((each) => compareKeys(keyFor(each), last) <= 0) + 1 : Infinity;
    this.#heldBack = children.splice(due);
    this.#children = children.reverse();
    this.#toEnter = children.filter((each) => isDirectory(each) && !each.pruned);
  }
}

/** Under a `trail`, a link gives way to its target, unless that is missing or is a directory on the trail. */
export function describeChild(
  store: Store,
  directory: Location,
  path: string,
  entry: Listed,
  trail: readonly string[] | undefined,
): Found | Promise<Found> {
  const each = found(directory.child(entry.path), entry, path);
  each.vanished = entry.vanished;
  return trail && entry.type === 'symlink' ? followed(store, each, trail) : each;
}

async function followed(store: Store, link: Found, trail: readonly string[]): Promise<Found> {
  const target = await ifFound(store.stat(link.at, true)).catch((error) => {
    if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
  });
  if (!target) return { ...link, dangling: true };
  if (target.type === 'directory') {
    const identity = await store.identify(link.at, true);
    if (trail.some((ancestor) => isWithin(ancestor, identity))) return link;
  }
  // A link that is pointed elsewhere changes what is read through it.
  const each = found(link.at, target, link.object.path);
  if (each.changed !== undefined) each.changed = Math.max(each.changed, link.changed ?? 0);
  return each;
}

/**
 * When a directory or one above it may have been put in its place, which changes none of the files in it.
 * A new or deleted entry moves both of a directory's times, and a rename only its change time.
 */
function lastRenaming({ changed, parentChanged, object }: Found): number | undefined {
  if (changed === undefined || changed === object.modified?.getTime()) return parentChanged;
  return Math.max(changed, parentChanged ?? 0);
}

/** For a request whose turn may never come. */
function ahead<T>(request: Promise<T>): Promise<T> {
  request.catch(() => {});
  return request;
}
