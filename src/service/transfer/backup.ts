import { ifFound, StorageError } from '../../core/errors.js';
import { type Location, parentPath } from '../../core/location.js';
import type { Conditions } from '../../core/manager.js';
import { parseUrl } from '../../core/parse-url.js';
import { Progress } from '../../stream/progress.js';
import { checkClimbs } from '../call/climbs.js';
import type { Operation } from '../call/operation.js';
import type { Place } from '../call/outcomes.js';
import { checkWritable } from '../store/attributes.js';
import { type Found, found, isDirectory } from '../store/found.js';
import { accessOptions } from '../store/layers.js';
import { writeDirectory } from '../store/put.js';
import type { Side } from '../store/store.js';
import { Destination } from '../write/destination.js';
import { type Compared, hasChanged } from './compare.js';
import { copyFile } from './file/copy-file.js';
import { renameOnServer } from './file/server-side.js';
import { glanceAt } from './listings.js';
import { type Root, separationOf } from './proof/aliases.js';
import { Arrival } from './proof/arrival.js';
import { findOverlap } from './proof/overlap.js';
import { FoldingGuard } from './proof/spellings.js';
import type { ContentRules, Rules } from './rules.js';

/** The original is about to go, as a move's source is. */
const AS_IT_IS: ContentRules = { modifiers: [], checksums: {}, needsBytes: false, isTree: true, isMove: true };

/** The paths that each call has saved, as an archive may hold one twice. What is there now is no longer what the user had. */
const replaced = new WeakMap<Operation, Set<string>>();

/** A side of the transfer, which the backup must not overlap. */
export interface Neighbour extends Root {
  isTree: boolean;
}

/** The directory that takes what a transfer is about to replace or delete. */
export class Backup {
  readonly #folding: FoldingGuard;
  readonly #cleared = new Map<string, Promise<void>>();
  #separate: Promise<void> | undefined;

  private constructor(
    private readonly side: Side,
    private readonly directory: Destination,
    private readonly neighbours: readonly Neighbour[],
    private readonly replaced: Set<string>,
  ) {
    this.#folding = new FoldingGuard(directory);
  }

  /** `name` is the path of the one file, if the transfer is of one. */
  static async of(operation: Operation, neighbours: readonly Neighbour[], name = ''): Promise<Backup | undefined> {
    const { options } = operation;
    if (options.backup === undefined) return undefined;
    const at = parseUrl(options.backup).asDirectory();
    const side = operation.side(accessOptions(options.dest), accessOptions(options));
    const store = await side(at);
    const refuse = (code: 'UNSUPPORTED' | 'INVALID_ARGUMENT', reason: string) =>
      new StorageError(code, reason, { option: 'backup', url: String(at) });
    if (!store.manager.list || at.container) throw refuse('UNSUPPORTED', 'a backup needs a directory or a prefix');
    checkWritable(store, at);
    await checkClimbs(store, at, options.backup);
    for (const neighbour of neighbours) {
      const root = found(neighbour.at, { type: neighbour.isTree ? 'directory' : 'file' });
      const overlap = await findOverlap(neighbour.store, root, store, neighbour.isTree ? at : at.child(name), {
        mayProbe: false,
      }).then(
        ({ sourcePath }) => sourcePath !== undefined,
        (error) => (error.code === 'INVALID_ARGUMENT' ? true : Promise.reject(error)),
      );
      if (overlap)
        throw refuse(
          'INVALID_ARGUMENT',
          `the backup must lie apart from ${neighbour.at}: not in it, and not around it`,
        );
    }
    const written = replaced.get(operation) ?? new Set();
    replaced.set(operation, written);
    return new Backup(side, new Destination(store, at), neighbours, written);
  }

  /** Saves what is at `place`, and gives the conditions under which just that is replaced. */
  async beforeReplacing(
    { at, path }: Place,
    incoming: Omit<Compared, 'copy'>,
    rules: Rules,
  ): Promise<Conditions | undefined> {
    if (this.replaced.has(path)) return undefined;
    const entry = await (await this.side(at)).existing(at);
    if (entry?.type === 'directory') return undefined;
    const version = entry && (await this.#secure({ ...incoming, copy: found(at, entry, path) }, rules))?.object;
    const { ifAbsent, ifVersion } = incoming.dest.capabilities;
    if (!version) return ifAbsent ? { ifAbsent: true } : undefined;
    return ifVersion && version.type === 'file' ? { ifVersion: version.version } : undefined;
  }

  /** Gives the version that may now be replaced, or `undefined` if the file is gone. */
  async #secure(files: Compared, rules: Rules): Promise<Found | undefined> {
    if (await this.#isRepeat(files, rules)) return files.copy;
    const saved = await this.save(files.copy);
    if (saved) this.replaced.add(files.copy.object.path);
    return saved?.source;
  }

  /** A run that is repeated meets its own copies. Saving them would destroy the originals that it saved before. */
  async #isRepeat(files: Compared, rules: Rules): Promise<boolean> {
    if (!(await this.directory.store.existing(this.directory.locate(files.copy.object.path)))) return false;
    return !(await hasChanged(files, { ...rules, compare: 'content' }));
  }

  /** Copies a file or link. Resolves to `undefined` if it is gone. */
  async save(item: Found): Promise<Arrival | undefined> {
    if (item.unreadable) throw new StorageError('UNSUPPORTED', `it cannot be backed up, as ${item.unreadable}`);
    const to = await this.#prepare(item);
    const stores = { source: await this.side(item.at), dest: await this.side(to) };
    const progress = new Progress(undefined).add(to, item.object.path, undefined);
    const copy = {
      ...stores,
      item,
      to,
      progress,
      needsDigests: (version: Found) => Arrival.needsDigests(stores, version),
    };
    try {
      return await Arrival.prove(copy, await copyFile(copy, AS_IT_IS));
    } catch (error) {
      if (await ifFound(stores.source.stat(item.at))) throw error;
      return undefined;
    }
  }

  /** Renames a file or link into the backup. False if it must be copied instead. */
  async takeAway(item: Found): Promise<boolean> {
    const [source, dest] = [await this.side(item.at), this.directory.store];
    if (source.manager !== dest.manager || !source.manager.move) return false;
    const now = await source.existing(item.at);
    return now?.type === item.object.type && renameOnServer(source, item.at, dest, await this.#prepare(item));
  }

  async saveDirectory(directory: Found): Promise<void> {
    const at = await this.#prepare(directory);
    if (this.directory.store.manager.mkdir) await writeDirectory(this.directory.store, at, {});
  }

  async #prepare(item: Found): Promise<Location> {
    const { path } = item.object;
    const at = this.directory.locate(path);
    this.#separate ??= this.#proveSeparate(path);
    await this.#separate;
    if (this.directory.store.capabilities.directories !== 'real') return at;
    await this.#clearFor(isDirectory(item) ? path : parentPath(path));
    if (isDirectory(item)) return at;
    if (this.#folding.isSuspect(path)) await this.#folding.check({ at, path });
    await this.#setAside(at, (type) => type === 'directory');
    return at;
  }

  /** Makes way for a directory, so that nothing is written through an older backup of a link either. */
  #clearFor(path: string): Promise<void> | undefined {
    if (path === '') return undefined;
    const clear = async () => {
      await this.#clearFor(parentPath(path));
      await this.#setAside(this.directory.locate(path), (type) => type !== 'directory');
    };
    if (!this.#cleared.has(path)) this.#cleared.set(path, clear());
    return this.#cleared.get(path);
  }

  /** An older backup of another kind gets the time added to its name. */
  async #setAside(at: Location, isInTheWay: (type: string) => boolean): Promise<void> {
    const { store } = this.directory;
    const there = await store.existing(at);
    if (!there || !isInTheWay(there.type)) return;
    if (await renameOnServer(store, at, store, at.parent.child(`${at.name}~${Date.now()}`))) return;
    throw new StorageError('ALREADY_EXISTS', 'an older backup of another kind is in the way', { url: String(at) });
  }

  async #proveSeparate(name: string): Promise<void> {
    const { store, root } = this.directory;
    const head = await glanceAt(this.directory);
    for (const { isTree, ...neighbour } of this.neighbours) {
      const backup = { store, at: isTree ? root : root.child(name), head };
      await (await separationOf(neighbour, backup, { isTree, deletes: true })).prove('');
    }
  }
}
