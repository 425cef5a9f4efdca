import { throwIfAborted } from '../../src/core/abort.js';
import { hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type {
  Batch,
  Call,
  Capabilities,
  Entry,
  Listed,
  Manager,
  Page,
  ReadCall,
  Reply,
  Scanned,
  Target,
} from '../../src/core/manager.js';
import { ArchiveBatch } from './batch.js';
import type { Archive, Context, Format, FormatOptions, Member } from './format.js';
import { checkDepth } from './limits.js';
import { isDirectory, lookUp, notFound } from './lookup.js';
import { pathOf } from './paths.js';
import { Plan } from './plan.js';
import { type Node, Tree } from './tree.js';

type ArchiveCall = Call<FormatOptions>;
type BatchCall = ArchiveCall & { reproducible?: boolean; durable?: boolean };

/** Trees live as long as the lists that they are made from, which a format may keep between mounts. */
const trees = new WeakMap<readonly Member[], Tree<Member>>();

/** The inside of one archive. It reads one version of the file until it commits the next. */
export class ArchiveManager<M extends Member> implements Manager<FormatOptions> {
  readonly capabilities: Capabilities = {
    directories: 'real',
    local: true,
    untrusted: true,
    attributes: ['mode', 'modified'],
    timePrecision: 1000,
    ifAbsent: true,
    ifVersion: true,
    conditionalDelete: true,
    deleteBatch: Number.POSITIVE_INFINITY,
  };

  readonly #format: Format<M>;
  readonly #context: Context;
  readonly #opened: Promise<Archive<M>>[] = [];
  #current?: Promise<Archive<M>>;

  constructor(format: Format<M>, context: Context) {
    this.#format = format;
    this.#context = context;
  }

  async stat(at: Location, call: ArchiveCall & { follow?: boolean }): Promise<Entry> {
    if (pathOf(at.path) === '') {
      await (this.#current ?? this.#format.probe?.() ?? this.#open());
      return { type: 'directory' };
    }
    const { archive, node } = await this.#find(at, call, call.follow);
    if (node.value?.type === 'symlink') await archive.readLinks?.([node.value], call.options);
    const { path: _, unreadable: __, ...entry } = describe(node.value, '');
    return entry;
  }

  async read(at: Location, call: ReadCall<FormatOptions>): Promise<Reply> {
    const { archive, node } = await this.#find(at, call, true, pathOf(at.path));
    const member = node.value;
    if (!member || isDirectory(node)) throw new StorageError('INVALID_ARGUMENT', 'it is a directory, not a file');
    if (member.unreadable) throw new StorageError('UNSUPPORTED', member.unreadable);
    if (call.version !== undefined && call.version !== member.version) throw changed();
    const { verifier, ...content } = await archive.read(member, call.range, call.options);
    const { path: _, ...entry } = describe(member, '');
    return { entry: verifier ? { ...entry, verifier } : entry, ...content };
  }

  async list(at: Location, call: ArchiveCall): Promise<Page> {
    const { archive, node } = await this.#find(at, call, true);
    if (!isDirectory(node)) throw notFound();
    const children = [...(node.children ?? [])];
    const links = children.flatMap(([, { value }]) => (value?.type === 'symlink' ? [value] : []));
    await archive.readLinks?.(links, call.options);
    return { entries: children.map(([name, child]) => describe(child.value, name)) };
  }

  async *scan(at: Location, call: ArchiveCall): AsyncIterable<Scanned> {
    const root = pathOf(at.path);
    const prefix = root && `${root}/`;
    const selects = (path: string) => path !== '' && (path === root || path.startsWith(prefix));
    let found = root === '';
    for await (const { member, body, sameAs } of (await this.#open()).scan(selects, call.options)) {
      throwIfAborted(call.signal);
      checkDepth(member.path);
      if (member.path === root && member.type !== 'directory' && at.namesDirectory) continue;
      found = true;
      if (member.path === root && member.type === 'directory') continue;
      const scanned: Scanned = Object.assign(describe(member, member.path.slice(prefix.length)), { body });
      if (sameAs?.startsWith(prefix)) scanned.sameAs = sameAs.slice(prefix.length);
      yield scanned;
    }
    if (!found) throw notFound();
  }

  async startBatch(call: BatchCall): Promise<Batch> {
    return this.#startBatch(await ifFound(this.#open()), call);
  }

  async delete(targets: readonly Target[], call: ArchiveCall): Promise<StorageError[]> {
    const archive = await ifFound(this.#open());
    if (!archive) return [];
    const batch = await this.#startBatch(archive, call);
    const failures: StorageError[] = [];
    for (const { at, version } of targets) {
      const node = batch.find(at);
      if (!node) continue;
      if (version !== undefined && node.value?.version !== version) {
        failures.push(locate(changed(), at));
      } else if (isDirectory(node) && node.children?.size) {
        failures.push(locate(new StorageError('PRECONDITION_FAILED', 'the directory is not empty'), at));
      } else {
        batch.remove(at);
      }
    }
    try {
      await batch.commit();
    } catch (error) {
      await batch.abort();
      throw hasCode(error, 'PRECONDITION_FAILED') ? changed('the archive', error) : error;
    }
    return failures;
  }

  async close(): Promise<void> {
    this.#current = undefined;
    for (const opened of this.#opened.splice(0)) await (await opened.catch(() => undefined))?.close();
  }

  #open(): Promise<Archive<M>> {
    if (this.#current) return this.#current;
    this.#current = this.#format.open();
    this.#opened.push(this.#current);
    this.#current.catch(() => {
      this.#current = undefined;
    });
    return this.#current;
  }

  async #find(at: Location, { options }: ArchiveCall, follow = false, wanted?: string) {
    const archive = await this.#open();
    const members = await archive.members(options, wanted);
    const tree = (trees.get(members) as Tree<M> | undefined) ?? new Tree(members, this.#context.limits);
    trees.set(members, tree);
    const node: Node<M> = await lookUp(tree, pathOf(at.path), follow || at.namesDirectory, async (link) => {
      await archive.readLinks?.([link], options);
      return link.linkTarget;
    });
    if (at.namesDirectory && !isDirectory(node)) throw notFound();
    return { archive, node };
  }

  async #startBatch(archive: Archive<M> | undefined, call: BatchCall): Promise<ArchiveBatch<M>> {
    const { options, reproducible = false, durable } = call;
    // An empty file, as mktemp leaves one, is an archive yet to be written.
    const old = archive?.file.size === 0 ? undefined : archive;
    const writer = (await old?.edit(reproducible, options)) ?? this.#format.create(reproducible);
    const members = (await old?.members(options)) ?? [];
    return new ArchiveBatch({
      plan: new Plan(members, writer.leading, this.#context.limits, reproducible),
      writer,
      options,
      isNew: !old,
      spool: this.#context.spool,
      store: async (body) => {
        await this.#context.container.write(body, { replaces: archive?.file, durable });
        this.#current = undefined;
      },
    });
  }
}

/** What others may know of a member, or of a directory that has none. */
function describe(member: Member | undefined, path: string): Listed {
  const listed: Listed = { path, type: member?.type ?? 'directory' };
  if (!member) return listed;
  if (member.type === 'file') listed.size = member.size;
  if (member.mode !== undefined) listed.mode = member.mode;
  if (member.modified) listed.modified = new Date(member.modified);
  if (member.version !== undefined && member.type !== 'directory') listed.version = member.version;
  if (member.linkTarget !== undefined) listed.linkTarget = member.linkTarget;
  if (member.unreadable) listed.unreadable = member.unreadable;
  return listed;
}

function changed(what = 'the entry', cause?: unknown): StorageError {
  return new StorageError('SOURCE_CHANGED', `${what} has changed since it was read`, { cause });
}
