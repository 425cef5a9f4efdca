import { throwIfAborted } from '../../src/core/abort.js';
import { hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type {
  Batch,
  BatchTerms,
  Call,
  Capabilities,
  Entry,
  Manager,
  Page,
  ReadCall,
  Reply,
  ScanCall,
  Scanned,
  Target,
} from '../../src/core/manager.js';
import { ArchiveBatch } from './batch.js';
import type { Archive, Context, Format, FormatOptions, Member } from './format.js';
import { checkDepth } from './limits.js';
import { pathOf } from './paths.js';
import { Plan } from './plan.js';
import { SortedBatch } from './sorted-batch.js';
import { isDirectory } from './tree.js';
import { checkIsFile, describe, notFound, View } from './view.js';

type ArchiveCall = Call<FormatOptions>;
type BatchCall = ArchiveCall & BatchTerms;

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
  /** Files that have the name of a directory that was scanned. A move that empties it must not take them for it. */
  readonly #namesakes = new Set<string>();
  #current?: Promise<Archive<M>>;

  constructor(format: Format<M>, context: Context) {
    if (format.timeRange) this.capabilities.timeRange = format.timeRange;
    this.#format = format;
    this.#context = context;
  }

  async stat(at: Location, call: ArchiveCall & { follow?: boolean }): Promise<Entry> {
    if (pathOf(at.path) === '') {
      await (this.#current ?? this.#format.probe?.() ?? this.#open());
      return { type: 'directory' };
    }
    const { view, node } = await this.#find(at, call, call.follow);
    await view.readLinks([node]);
    const { path: _, unreadable: __, ...entry } = describe(node.value, '');
    return entry;
  }

  async read(at: Location, call: ReadCall<FormatOptions>): Promise<Reply> {
    const { view, node } = await this.#find(at, call, true, pathOf(at.path));
    const member = node.value;
    checkIsFile(member);
    if (call.version !== undefined && call.version !== member.version) throw changed();
    const { verifier, ...content } = await view.archive.read(member, call.range, call.options);
    const { path: _, ...entry } = describe(member, '');
    return { entry: verifier ? { ...entry, verifier } : entry, ...content };
  }

  async list(at: Location, call: ArchiveCall): Promise<Page> {
    const { view, node } = await this.#find(at.asDirectory(), call);
    await view.readLinks(node.children?.values() ?? []);
    return { entries: Array.from(node.children ?? [], ([name, child]) => describe(child.value, name)) };
  }

  async *scan(at: Location, call: ScanCall<FormatOptions>): AsyncIterable<Scanned> {
    const { options, signal, follow = false } = call;
    const archive = await this.#open();
    const root = pathOf(at.path);
    const prefix = root && `${root}/`;
    const selects = (path: string) => path !== '' && (path === root || path.startsWith(prefix));
    const links = new Set<string>();
    let found = root === '';
    let gives: 'file' | 'directory' | undefined;
    for await (const { member, body, sameAs } of archive.scan(selects, options)) {
      const { path, type } = member;
      throwIfAborted(signal);
      checkDepth(path);
      // An archive can hold both a file and a directory at `root`, and a scan gives only one of them.
      if (path === root && type === 'directory') {
        if (gives === 'file') throw ambiguous();
        found = true;
        continue;
      }
      if (path === root && at.namesDirectory) {
        this.#namesakes.add(root);
        continue;
      }
      if (path === root && gives === 'directory') throw ambiguous();
      if (path !== root && gives === 'file') continue;
      found = true;
      if (follow && type === 'symlink') {
        links.add(path);
        continue;
      }
      gives = path === root ? 'file' : 'directory';
      const scanned: Scanned = Object.assign(describe(member, path.slice(prefix.length)), { body });
      if (sameAs?.startsWith(prefix)) scanned.sameAs = sameAs.slice(prefix.length);
      if (member.sparse) scanned.sparse = true;
      yield scanned;
    }
    if (archive.doubt) call.onDoubt?.(archive.doubt);
    if (found && links.size === 0) return;

    // Where links lead is known only now, and `at` itself may lie behind one.
    const { view, node } = await this.#find(at, call);
    if (!found) yield* view.unfold(node, '', follow);
    for (const path of links) yield* view.unfold(await view.find(path, false), path.slice(prefix.length), true);
  }

  async startBatch(call: BatchCall): Promise<Batch> {
    const batch = await this.#startBatch(await ifFound(this.#open()), call);
    return call.sort ? new SortedBatch(batch, this.#context.spool(), call.signal) : batch;
  }

  async delete(targets: readonly Target[], call: ArchiveCall): Promise<StorageError[]> {
    const archive = await ifFound(this.#open());
    if (!archive) return [];
    const batch = await this.#startBatch(archive, call);
    const failures = new Map<string, StorageError>();
    for (const { at, type, version } of targets) {
      const node = batch.find(at);
      if (!node || (type === 'directory' && !isDirectory(node))) continue;
      if (version !== undefined && node.value?.version !== version) {
        failures.set(at.path, locate(changed(), at));
      } else if (isDirectory(node) && node.children?.size) {
        failures.set(at.path, locate(new StorageError('PRECONDITION_FAILED', 'the directory is not empty'), at));
      } else {
        // A move names each entry that has had this path, and only the last is current.
        failures.delete(at.path);
        batch.remove(at);
        if (batch.find(at)?.value) failures.set(at.path, locate(uncovered(), at));
      }
    }
    try {
      await batch.commit();
    } catch (error) {
      await batch.abort();
      throw hasCode(error, 'PRECONDITION_FAILED') ? changed('the archive', error) : error;
    }
    return [...failures.values()];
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
    const view = await View.of(await this.#open(), this.#context, options, wanted);
    const node = await view.find(pathOf(at.path), follow || at.namesDirectory);
    if (at.namesDirectory && !isDirectory(node)) throw notFound();
    return { view, node };
  }

  async #startBatch(archive: Archive<M> | undefined, call: BatchCall): Promise<ArchiveBatch<M>> {
    const { options, signal, reproducible = false, compressionLevel: level, durable } = call;
    const settings = { reproducible, level, password: options?.password };
    // An empty file, as mktemp leaves one, is an archive yet to be written.
    const old = archive?.file.size === 0 ? undefined : archive;
    const writer = (await old?.edit(settings, options)) ?? this.#format.create(settings);
    const members = (await old?.members(options)) ?? [];
    return new ArchiveBatch({
      plan: new Plan(members, writer.leading, this.#context.limits, reproducible),
      writer,
      signal,
      url: String(this.#context.container.at),
      isNew: !old,
      reproducible,
      spared: this.#namesakes,
      spool: this.#context.spool,
      store: async (body) => {
        await this.#context.container.write(body, { replaces: archive?.file, durable });
        this.#current = undefined;
      },
    });
  }
}

function changed(what = 'the entry', cause?: unknown): StorageError {
  return new StorageError('SOURCE_CHANGED', `${what} has changed since it was read`, { cause });
}

function uncovered(): StorageError {
  const reason = 'it hid another entry whose name reads the same, and that one is still in the archive';
  return new StorageError('PRECONDITION_FAILED', reason);
}

function ambiguous(): StorageError {
  return new StorageError('INVALID_ARGUMENT', 'it is both a file and a directory; end it with "/" for the directory');
}
