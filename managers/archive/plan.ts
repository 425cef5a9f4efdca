import { StorageError } from '../../src/core/errors.js';
import type { BatchEntry } from '../../src/core/manager.js';
import type { Limits } from '../../src/core/options.js';
import { EMPTY } from './bodies.js';
import { type Addition, DEFAULT_MODES, type Item, type Member } from './format.js';
import { isPlain, pathOf, stepsOf } from './paths.js';
import { isDirectory, type Node, Tree } from './tree.js';

/** Late enough to be a valid zip time in every zone. */
const FIXED_TIME = new Date('1980-02-01T00:00:00Z');

/** Decides what the next version of an archive holds, and in which order. It moves no bytes. */
export class Plan<M extends Member> {
  readonly #old: readonly M[];
  readonly #leading: readonly string[];
  readonly #reproducible: boolean;
  readonly #tree: Tree<Member>;
  /** The old member that was in force at each path. */
  readonly #latest = new Map<string, M>();
  /** Earlier members that hold content at such a path under another name. An edit of the path leaves them alone. */
  readonly #hidden = new Set<M>();
  /** The last of those at each path. */
  readonly #behind = new Map<string, M>();
  readonly #removed = new Set<string>();
  readonly #replaced = new Set<string>();
  /** Once something is moved within the archive: the old paths of the files and links among it. */
  #moved?: Set<string>;
  /** What the tree holds for added files and links, by type and mode: there may be millions. */
  readonly #alike = new Map<string, Member>();
  /** Directories to be removed if nothing is left in them. */
  readonly #doomed = new Set<string>();
  /** Directories that have lost an entry. */
  readonly #thinned = new Set<string>();
  /** How many old members are at the front for a reason, and how many of them have been given out. */
  readonly #front: number;
  #given = 0;
  /** Whether the old archive starts with entries that must stay first. */
  readonly hasLeading: boolean;
  changed = false;

  constructor(old: readonly M[], leading: readonly string[], limits: Required<Limits>, reproducible: boolean) {
    this.#old = old;
    this.#leading = leading;
    this.#reproducible = reproducible;
    this.#tree = new Tree<Member>(old, limits);
    for (const member of old) this.#latest.set(member.path, member);
    for (const member of old) {
      if (!hides(this.#latest.get(member.path) as M, member)) continue;
      this.#hidden.add(member);
      this.#behind.set(member.path, member);
    }
    const first = old.findIndex(({ path }) => path !== '' && !leading.includes(path));
    this.#front = first < 0 ? old.length : first;
    this.hasLeading = old.slice(0, this.#front).some(({ path }) => path !== '');
  }

  /** Whether an addition may be written before it is known what becomes of the old members. */
  mayGoAhead({ path }: Addition<M>): boolean {
    return !this.hasLeading && !this.#latest.has(path);
  }

  /** The entry to be changed. A read finds one behind a link, so calling that missing would be a false success. */
  find(path: string): Node<Member> | undefined {
    const steps = stepsOf(path);
    const nodes = this.#tree.descend(steps);
    const last = nodes.at(-1)?.value;
    if (nodes.length > steps.length || last?.type !== 'symlink') return nodes[steps.length];
    const reason = `an archive is not changed through the link ${pathTo(steps, nodes.length - 1)}; name the entry itself`;
    throw new StorageError('UNSUPPORTED', reason);
  }

  /** Checks an entry and gives it its place. Returns what to write for it, if anything. */
  add(path: string, entry: BatchEntry): Addition<M> | undefined {
    const { type } = entry;
    const present = this.#check(path, entry);
    this.#doomed.delete(path);
    const from = entry.continues && pathOf(entry.continues.at.path);
    if (from !== undefined && from !== path) {
      this.#moved ??= new Set();
      if (type !== 'directory') this.#moved.add(from);
    }
    if (type === 'directory' && present && (path === '' || (entry.mode === undefined && !entry.modified))) {
      return undefined;
    }
    const origin = from === undefined ? undefined : this.#latest.get(from);
    const continued = origin?.type === type ? origin : undefined;
    const current = present?.value?.type === type ? present.value : undefined;
    const keptMode = entry.continues?.keepsMode ? continued?.mode : undefined;
    let mode = keptMode ?? entry.mode ?? current?.mode ?? DEFAULT_MODES[type];
    let modified =
      entry.modified ?? (type === 'directory' ? (current ?? continued)?.modified : undefined) ?? new Date();
    if (this.#reproducible) {
      mode = type === 'file' && mode & 0o111 ? 0o755 : DEFAULT_MODES[type];
      modified = FIXED_TIME;
    }
    if (type === 'directory' && current?.mode === mode && current.modified?.getTime() === modified.getTime()) {
      return undefined;
    }
    const replaces = this.#removed.has(path) ? undefined : this.#latest.get(path);
    const former = this.#reproducible ? undefined : (continued ?? replaces);
    if (replaces) this.#replaced.add(path);
    this.#tree.set(type === 'directory' ? { path, type, mode, modified } : this.#standIn(type, mode), path);
    this.changed = true;
    const { linkTarget, size } = entry;
    return { path, type, mode, modified, linkTarget, size, content: EMPTY, replaces, former };
  }

  /** Leaves out an old entry. A directory stays if something is left in it in the end. */
  remove(path: string): void {
    const node = this.find(path);
    const isAdded = node?.value !== undefined && node.value !== this.#latest.get(path);
    if (!node || path === '' || isAdded) return;
    // A move takes away only the files that it has carried. For any other, it means a directory of the same name.
    if (!isDirectory(node) && this.#moved?.has(path) === false) return;
    if (isDirectory(node) && node.children?.size) {
      this.#doomed.add(path);
      return;
    }
    this.#removed.add(path);
    const behind = this.#behind.get(path);
    if (behind) this.#tree.set(behind);
    else this.#thinned.add(this.#tree.delete(path));
    this.changed = true;
  }

  /** Ends the changes. Returns entries for directories that only what was removed had implied, so that they stay. */
  settle(): Addition<M>[] {
    for (const path of [...this.#doomed].sort((a, b) => b.length - a.length)) this.remove(path);
    return [...this.#thinned].flatMap((path) => {
      const node = this.#tree.find(path);
      if (!node || node.value || node.children?.size || !isPlain(path)) return [];
      return this.add(path, { type: 'directory', mode: DEFAULT_MODES.directory }) ?? [];
    });
  }

  /**
   * What to write next, given these additions. With `last`, that includes the old members, and an addition
   * takes the place of the one that it replaces.
   */
  arrange(additions: readonly Addition<M>[], last: boolean): Item<M>[] {
    const unplaced = new Map(additions.map((addition) => [addition.path, addition]));
    const carry = (end: number): Item<M>[] => {
      const members = this.#old.slice(this.#given, end);
      this.#given += members.length;
      return members.flatMap((member): Item<M> | Item<M>[] => {
        const isEdited = this.#removed.has(member.path) || this.#replaced.has(member.path);
        if (!isEdited || this.#hidden.has(member)) return { kept: member };
        if (member !== this.#latest.get(member.path)) return [];
        const addition = unplaced.get(member.path);
        unplaced.delete(member.path);
        return addition ?? [];
      });
    };
    const front = carry(this.#front);
    const middle = last ? carry(this.#old.length) : [];
    const rank = (item: Item<M>) => this.#leading.indexOf('kept' in item ? item.kept.path : item.path);
    const fresh = [...unplaced.values()];
    const hoisted = fresh.filter((item) => rank(item) >= 0);
    const first = hoisted.length > 0 ? [...front, ...hoisted].sort((a, b) => rank(a) - rank(b)) : front;
    return [...first, ...middle, ...fresh.filter((item) => rank(item) < 0)];
  }

  #standIn(type: Member['type'], mode: number): Member {
    const key = `${type} ${mode}`;
    const member = this.#alike.get(key) ?? { path: '', type, mode };
    this.#alike.set(key, member);
    return member;
  }

  #check(path: string, { type, ifAbsent, ifVersion }: BatchEntry): Node<Member> | undefined {
    if (path !== '' && !isPlain(path)) {
      throw new StorageError('INVALID_ARGUMENT', 'a name in an archive cannot hold NUL or an empty, . or .. segment');
    }
    const steps = stepsOf(path);
    const nodes = this.#tree.descend(steps);
    const present = nodes[steps.length];
    const obstacle = nodes.slice(0, steps.length).findIndex((node) => !isDirectory(node));
    if (obstacle >= 0) throw new StorageError('ALREADY_EXISTS', `${pathTo(steps, obstacle)} is not a directory`);
    if (present && isDirectory(present) !== (type === 'directory')) {
      throw new StorageError('ALREADY_EXISTS', `a ${present.value?.type ?? 'directory'} is in the way`);
    }
    if (ifAbsent && present) throw new StorageError('ALREADY_EXISTS', 'the entry exists already');
    if (ifVersion !== undefined && present?.value?.version !== ifVersion) {
      throw new StorageError('PRECONDITION_FAILED', 'the entry is missing or has another version');
    }
    return present;
  }
}

/** Whether other tools would see two entries, as with `é` in two character sets, or `a` and `a/` in a zip. */
function hides(latest: Member, earlier: Member): boolean {
  if (latest === earlier || earlier.path === '' || !(earlier.size || earlier.type === 'symlink')) return false;
  const [a = '', b = ''] = [latest.spelling, earlier.spelling];
  return pathOf(a) !== pathOf(b) || a.endsWith('/') !== b.endsWith('/');
}

function pathTo(steps: readonly string[], depth: number): string {
  return JSON.stringify(steps.slice(0, depth).join('/'));
}
