// Another host name, endpoint, scheme or mount can make one place look like two. This finds that out.
import { hasCode, StorageError } from '../../../core/errors.js';
import { baseName, type Location, parentPath } from '../../../core/location.js';
import { outermost } from '../../call/climbs.js';
import { type Found, isDirectory } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import { folded } from '../../write/destination.js';
import { isOneDirectory, nearestDirectory, resolved } from './probe.js';
import { namesIn } from './spellings.js';

const WITNESSES = 8;
const BUCKET_LEVELS = 2;

/** One side of a transfer. `head` is the start of its listing, if that is known. */
export interface Root {
  store: Store;
  at: Location;
  head?: readonly Found[];
}

/** Shows that the two sides of a transfer are different places, and that neither is inside the other. */
export interface Separation {
  /** A directory of the destination that cannot be listed may hold the source, which is read with other rights. */
  readonly mayHideSource?: boolean;
  /** Takes each object of the source, which may show the destination inside it. */
  noticeSource(path: string): void;
  /** Takes each object that is to be deleted from the destination, which may be one of the source's. */
  noticeExtra(path: string): void;
  /**
   * Call it before each change in the directory `path`. It rejects if the sides overlap.
   * `directory` is the nearest at or above `path` that is there, and may be written to.
   */
  prove(directory: string, path?: string): Promise<void>;
}

/** For a transfer that destroys nothing but by a copy, or whose sides are known to nest. */
export const NO_PROOF_NEEDED: Separation = { noticeSource() {}, noticeExtra() {}, prove: async () => {} };

export async function separationOf(
  source: Root,
  dest: Root,
  { isTree, deletes }: { isTree: boolean; deletes: boolean },
): Promise<Separation> {
  const [from, to] = [await outerFile(source), await outerFile(dest)];
  if (from.store.hasNoAliases && to.store.hasNoAliases) return NO_PROOF_NEEDED;
  const isOneBucket = from.store.manager === to.store.manager && from.at.authority === to.at.authority;
  if (isOneBucket && from.store.capabilities.directories === 'prefixes') return NO_PROOF_NEEDED;
  if (source.at.container && dest.at.container) {
    const [one, other] = await Promise.all([from.store.identify(from.at, true), to.store.identify(to.at, true)]);
    return one === other ? NO_PROOF_NEEDED : once(() => checkFiles(from, to));
  }
  if (dest.at.container) return NO_PROOF_NEEDED;
  if (!source.at.container) return isTree ? new Trees(source, dest) : once(() => checkFiles(source, dest));
  return deletes && isTree ? new Trees({ store: from.store, at: from.at.parent }, dest, false) : NO_PROOF_NEEDED;
}

/** For a place in an archive: the archive's own file, by its real name. */
async function outerFile(root: Root): Promise<Root> {
  if (!root.at.container) return root;
  const store = await root.store.for(outermost(root.at));
  return { store, at: await resolved(store, outermost(root.at)) };
}

function once(check: () => Promise<void>): Separation {
  let checked: Promise<void> | undefined;
  return { ...NO_PROOF_NEEDED, prove: () => (checked ??= check()) };
}

async function checkFiles(source: Root, dest: Root): Promise<void> {
  const { name, parent } = dest.at;
  if (folded(name) !== folded(source.at.name)) return;
  if (!dest.store.manager.list && isToldApartBlindly(source, dest)) return;
  try {
    if (!(await dest.store.existing(dest.at))) return;
  } catch (error) {
    if (!hasCode(error, 'PERMISSION_DENIED')) throw error;
    if (isToldApartBlindly(source, dest)) return;
  }
  const keepsNamesApart = async () =>
    dest.store.capabilities.directories !== 'real' || (await namesIn(dest.store, parent)).has(name);
  if (name !== source.at.name && (await keepsNamesApart())) return;
  await refuseIfOne(dest.store, parent, source.store, [source.at.parent]);
}

/**
 * For a destination that cannot be looked into, where a probe might stay for ever. A local file's version shows a write
 * onto it, which keeps a move from deleting it, and one account on one server knows its own names.
 */
function isToldApartBlindly({ store }: Root, dest: Root): boolean {
  const isOneAccount = store.manager === dest.store.manager && store.capabilities.directories === 'prefixes';
  return Boolean(store.capabilities.local || (isOneAccount && store.manager.identify));
}

/**
 * Probes every way in which the names allow two directories to overlap. A mount or a chroot can hide even the names, so
 * it also probes each directory of one side that holds the first files of the other.
 */
class Trees implements Separation {
  readonly mayHideSource: boolean;
  #proven: Promise<void> | undefined;
  #suspects: ((directory: string) => Promise<void>)[] = [];
  readonly #notSource = new Map<string, Promise<void>>();
  readonly #inSource: Lookalikes;
  readonly #inDest: Lookalikes;

  constructor(
    private readonly source: Root,
    private readonly dest: Root,
    private readonly mayHoldDest = true,
  ) {
    this.mayHideSource = source.store.manager !== dest.store.manager || !dest.store.capabilities.local;
    this.#inSource = new Lookalikes(dest.head);
    this.#inDest = new Lookalikes(source.head);
    for (const { object } of source.head ?? []) this.noticeSource(object.path);
  }

  noticeSource(path: string): void {
    const holder = this.#inSource.holderOf(path);
    if (holder !== undefined)
      this.#suspects.push((directory) => this.#probe(directory, [this.source.at.child(holder)], directory));
  }

  noticeExtra(path: string): void {
    const holder = this.#inDest.holderOf(path);
    if (holder === undefined) return;
    this.#suspects.push(() =>
      this.#probe(parentPath(path), [this.source.at], parentPath(path.slice(holder.length + 1))),
    );
  }

  prove(directory: string, path = directory): Promise<void> {
    this.#proven ??= this.#probeByName(directory);
    for (const probe of this.#suspects.splice(0)) this.#proven = this.#proven.then(() => probe(directory));
    // A bucket has no cheap way to ask for each of its directories, so only those near the top are.
    const isReal = this.dest.store.capabilities.directories === 'real';
    const changed = isReal ? directory : path.split('/', BUCKET_LEVELS).join('/');
    return Promise.all([this.#proven, this.#checkNotSource(changed, changed)]).then(() => {});
  }

  /** Files land in the source only if it is a directory of the destination whose path it holds again. */
  #checkNotSource(above: string, directory: string): Promise<void> | undefined {
    const { source, dest } = this;
    if (above === '' || !this.mayHoldDest || !dest.head?.length) return undefined;
    const check = async () => {
      await this.#checkNotSource(parentPath(above), directory);
      const again = await dest.store.find(dest.at.child(`${above}/${above}/`)).catch(() => {});
      if (again) await this.#probe(directory, [source.at], directory.slice(above.length + 1));
    };
    if (!this.#notSource.has(above)) this.#notSource.set(above, check());
    return this.#notSource.get(above);
  }

  async #probeByName(directory: string): Promise<void> {
    const { source, dest, mayHoldDest } = this;
    if (!dest.head && isToldApartBlindly(source, dest)) return;
    const [from, to] = await Promise.all([spellingsOf(source), spellingsOf(dest)]);
    const below = (places: Location[]) =>
      mayHoldDest
        ? places.flatMap(endingsOf).map((ending) => (ending === '' ? source.at : source.at.child(ending)))
        : [];
    if (dest.head?.length !== 0) return this.#probe(directory, [...from.flatMap(withParents), ...below(to)], directory);
    // An empty destination is not the source and does not hold it, but it may lie inside.
    const namesAbove = to.flatMap((at) => namesOf(at).slice(0, -1));
    if (!from.some((at) => at.path === '' || namesAbove.includes(at.name))) return;
    const nearest = await nearestDirectory(dest.store, dest.at);
    await refuseIfOne(dest.store, nearest, source.store, below(await spellingsOf({ ...dest, at: nearest })));
  }

  /** Whether `directory` of the destination is `inside` of one of the source's `candidates`. */
  #probe(directory: string, candidates: readonly Location[], inside: string): Promise<void> {
    const { source, dest } = this;
    return refuseIfOne(
      dest.store,
      dest.at.child(directory),
      source.store,
      candidates.map((at) => at.child(inside)),
    );
  }
}

/** Finds the directories that hold at least half of another listing's first files. */
class Lookalikes {
  readonly #witnesses: string[];
  readonly #names: Set<string>;
  readonly #seen = new Map<string, Set<string>>();

  constructor(head: readonly Found[] = []) {
    this.#witnesses = head.flatMap((each) => (isDirectory(each) ? [] : each.object.path)).slice(0, WITNESSES);
    this.#names = new Set(this.#witnesses.map(baseName));
  }

  /** Gives each such directory once. */
  holderOf(path: string): string | undefined {
    if (!this.#names.has(baseName(path))) return undefined;
    let complete: string | undefined;
    for (const witness of this.#witnesses.filter((each) => path.endsWith(`/${each}`))) {
      const holder = path.slice(0, -witness.length - 1);
      const seen = this.#seen.get(holder) ?? new Set();
      this.#seen.set(holder, seen);
      if (!seen.has(witness) && seen.add(witness).size === Math.ceil(this.#witnesses.length / 2)) complete = holder;
    }
    return complete;
  }
}

async function refuseIfOne(
  dest: Store,
  directory: Location,
  source: Store,
  candidates: readonly Location[],
): Promise<void> {
  const distinct = new Map(candidates.map((at) => [at.prefix, at]));
  if (!(await isOneDirectory(dest, directory, source, [...distinct.values()]))) return;
  const reason = 'the source and the destination are one place under two names, or one is inside the other';
  throw new StorageError('INVALID_ARGUMENT', reason, { url: String(directory) });
}

async function spellingsOf({ store, at }: Root): Promise<Location[]> {
  return [at, await resolved(store, at)];
}

function withParents(at: Location): Location[] {
  return at.path === '' ? [at] : [at, ...withParents(at.parent)];
}

/** A gateway may serve a directory as the bucket of its name. */
function namesOf({ authority, path }: Location): string[] {
  return [authority.replace(/^.*@/, ''), ...path.split('/')].filter((name) => name !== '');
}

/** For `a/b`: `a/b`, `b` and the empty path. */
function endingsOf(at: Location): string[] {
  const names = namesOf(at);
  return [...names.map((_, index) => names.slice(index).join('/')), ''];
}
