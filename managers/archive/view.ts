import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Listed, Scanned } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import type { Archive, Context, FormatOptions, Member } from './format.js';
import { checkDepth, checkEntries } from './limits.js';
import { joinPath, stepsOf } from './paths.js';
import { isDirectory, type Node, Tree } from './tree.js';

const MOST_LINKS = 40;

/** Trees live as long as the lists that they are made from, which a format may keep between mounts. */
const trees = new WeakMap<readonly Member[], Tree<Member>>();

/** An archive seen as a file system. A link that leads out of it leads nowhere. */
export class View<M extends Member> {
  readonly archive: Archive<M>;
  readonly #tree: Tree<M>;
  readonly #context: Context;
  readonly #options: FormatOptions;
  /** What has been reached through links, which can multiply an archive without bound. */
  readonly #unfolded = { entries: 0, bytes: 0 };

  /** `wanted` is the path that is about to be read. */
  static async of<M extends Member>(archive: Archive<M>, context: Context, options: FormatOptions, wanted?: string) {
    const members = await archive.members(options, wanted);
    const tree = (trees.get(members) as Tree<M> | undefined) ?? new Tree(members, context.limits);
    trees.set(members, tree);
    return new View(archive, tree, context, options);
  }

  private constructor(archive: Archive<M>, tree: Tree<M>, context: Context, options: FormatOptions) {
    this.archive = archive;
    this.#tree = tree;
    this.#context = context;
    this.#options = options;
  }

  /** Finds `path` through the links on the way, and through the last one under `follow`. */
  async find(path: string, follow: boolean): Promise<Node<M>> {
    const stored = this.#tree.find(path);
    if (stored && !(follow && stored.value?.type === 'symlink')) return stored;

    const trail = [this.#tree.root];
    const ahead = stepsOf(path).reverse();
    let links = 0;
    for (let step = ahead.pop(); step !== undefined; step = ahead.pop()) {
      if (step === '' || step === '.') continue;
      if (step === '..') {
        trail.pop();
        continue;
      }
      const node = trail.at(-1)?.children?.get(step);
      if (!node) throw notFound();
      if (node.value?.type !== 'symlink' || (ahead.length === 0 && !follow)) {
        trail.push(node);
        continue;
      }
      if (++links > MOST_LINKS) throw new StorageError('INVALID_ARGUMENT', 'its links form a loop');
      await this.readLinks([node]);
      const target = node.value.linkTarget;
      if (!target || target.startsWith('/')) throw notFound();
      for (const segment of target.split('/').reverse()) ahead.push(segment);
    }
    const node = trail.at(-1);
    if (!node) throw notFound();
    return node;
  }

  /** Makes sure that those of the nodes that are links have their targets. */
  async readLinks(nodes: Iterable<Node<M>>): Promise<void> {
    const links = [...nodes].flatMap(({ value }) => (value?.type === 'symlink' ? [value] : []));
    await this.archive.readLinks?.(links, this.#options);
  }

  /**
   * `node` under the name `path`, then all that is inside it, each file read on its own. Under `follow` a link gives
   * way to its target, unless that is missing or is a directory that the link is in.
   */
  async *unfold(node: Node<M>, path: string, follow: boolean, trail: readonly Node<M>[] = []): AsyncIterable<Scanned> {
    await this.readLinks([node]);
    const shown = (follow && (await this.#targetOf(node, trail))) || node;
    const member = shown.value;
    checkDepth(path);
    checkEntries(++this.#unfolded.entries, this.#context.limits);
    if (path !== '' || !isDirectory(shown)) yield { ...describe(member, path), body: () => this.#content(member) };
    if (!isDirectory(shown)) return;
    const inside = [...trail, shown];
    for (const [name, child] of shown.children ?? []) yield* this.unfold(child, joinPath(path, name), follow, inside);
  }

  async #targetOf({ value: link }: Node<M>, trail: readonly Node<M>[]): Promise<Node<M> | undefined> {
    if (link?.type !== 'symlink') return undefined;
    const target = await this.find(link.path, true).catch((error) => {
      if (!hasCode(error, 'NOT_FOUND', 'INVALID_ARGUMENT')) throw error;
    });
    return target && ![...trail, ...this.#tree.descend(stepsOf(link.path))].includes(target) ? target : undefined;
  }

  async *#content(member: M | undefined): Body {
    checkIsFile(member);
    this.#unfolded.bytes += member.size ?? 0;
    this.#context.checkExpansion(this.#unfolded.bytes, this.archive.file.size ?? member.size ?? 0);
    yield* (await this.archive.read(member, undefined, this.#options)).body;
  }
}

/** What others may know of a member, or of a directory that has none. */
export function describe(member: Member | undefined, path: string): Listed {
  const listed: Listed = { path, type: member?.type ?? 'directory' };
  if (!member) return listed;
  if (member.type === 'file') listed.size = member.size;
  if (member.mode !== undefined) listed.mode = member.mode;
  const { modified, version } = member;
  if (modified) listed.modified = new Date(modified.getTime());
  if (version !== undefined && member.type !== 'directory') listed.version = version;
  if (member.linkTarget !== undefined) listed.linkTarget = member.linkTarget;
  if (member.unreadable) listed.unreadable = member.unreadable;
  return listed;
}

export function checkIsFile(member: Member | undefined): asserts member {
  if (member?.type !== 'file') throw new StorageError('INVALID_ARGUMENT', 'it is a directory, not a file');
  if (member.unreadable) throw new StorageError('UNSUPPORTED', member.unreadable);
}

export function notFound(): StorageError {
  return new StorageError('NOT_FOUND', 'the archive has no such entry');
}
