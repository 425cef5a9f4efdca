import { StorageError } from '../../../core/errors.js';
import { parentPath } from '../../../core/location.js';
import type { SyncOptions } from '../../../core/options.js';
import { SpooledList } from '../../../stream/spooled-list.js';
import { type Found, isDirectory } from '../../store/found.js';
import { type Destination, folded } from '../../write/destination.js';
import { type Packed, pack, unpack } from '../packed.js';
import type { Pair } from '../steps.js';
import type { Separation } from './aliases.js';
import { hashOfFolded, Spellings } from './spellings.js';

/** An object that only the destination has. */
export interface Extra extends Found {
  /** A directory that was empty when it was listed. */
  wasEmpty?: boolean;
}

/** Proof that these objects are missing from a source that was read in full where they would be. */
export interface ProvenExtras {
  /** Each directory comes after its content. */
  objects: AsyncIterable<Extra>;
  /** The directory of the first object. */
  firstDirectory: string;
}

/** Collects what a sync proposes to delete, and all that speaks against it. */
export class Extras {
  readonly #proposed = new SpooledList<Packed & Pick<Extra, 'wasEmpty'>>();
  /** Paths of the source that the destination's listing lacks, and may have under another spelling. */
  readonly #newcomers = new SpooledList<string>();
  /** Paths at and under which the source was not read. */
  readonly #gaps = new Set<string>();
  #filesAtDest = 0;
  #sourceFiles = 0;
  /** Why the source's listing may lack what the source was meant to hold. */
  doubt: StorageError | undefined;

  constructor(
    private readonly destination: Destination,
    private readonly separation: Separation,
  ) {}

  /** Takes every pair. */
  notice({ path, source, dest }: Pair): Promise<void> | undefined {
    const isOtherKind = source && dest && isDirectory(source) !== isDirectory(dest);
    if (dest && !isOtherKind && !isDirectory(dest)) this.#filesAtDest++;
    if (!source) return undefined;
    if (!source.excluded && !isDirectory(source)) this.#sourceFiles++;
    if (source.dangling && !source.excluded && this.destination.store.options.rename) this.leaveUnread(path);
    if (dest && (source.pruned || (source.excluded && isOtherKind))) this.leaveAlone(path);
    const { capabilities, manager } = this.destination.store;
    const mayFold = capabilities.directories === 'real' && !manager.startBatch;
    return !dest && mayFold ? this.#newcomers.push(path) : undefined;
  }

  /** The source has something at `path` that was not carried, or had it a moment ago. */
  leaveAlone(path: string): void {
    this.#gaps.add(path);
  }

  /** Like `leaveAlone`, for what may stand for a directory. Where `rename` would put its files cannot be told. */
  leaveUnread(path: string): void {
    this.leaveAlone(this.destination.store.options.rename ? '' : path);
  }

  isLeftAlone(path: string): boolean {
    if (this.#gaps.size === 0) return false;
    for (let above = path; !this.#gaps.has(above); above = parentPath(above)) if (above === '') return false;
    return true;
  }

  /** A directory must be proposed after its content. */
  propose(extra: Found, wasEmpty?: boolean): Promise<void> {
    return this.#proposed.push({ ...pack(extra), wasEmpty });
  }

  /**
   * Call it only once the source is listed to its end and every other step has succeeded.
   * Resolves to `undefined` if nothing is to go, and rejects under a `doubt`, or if more would go than
   * `maxDelete` allows.
   */
  async prove(maxDelete: SyncOptions['maxDelete'] = Infinity): Promise<ProvenExtras | undefined> {
    const twins = await this.#findTwins();
    const mayGo = ({ path }: Packed) => !twins.has(path) && !this.isLeftAlone(path);
    let firstDirectory: string | undefined;
    let files = 0;
    for await (const block of this.#proposed.blocks()) {
      for (const { path, type } of block.filter(mayGo)) {
        firstDirectory ??= parentPath(path);
        if (type === 'directory') continue;
        files++;
        this.separation.noticeExtra(path);
      }
    }
    if (this.doubt && firstDirectory !== undefined) throw this.doubt;
    this.#checkLimit(files, maxDelete);
    if (files > 0) await this.destination.store.options.beforeDelete?.({ files, sourceFiles: this.#sourceFiles });
    return firstDirectory === undefined ? undefined : { objects: this.#objects(mayGo), firstDirectory };
  }

  async close(): Promise<void> {
    await Promise.all([this.#proposed.close(), this.#newcomers.close()]);
  }

  async *#objects(mayGo: (extra: Packed) => boolean): AsyncIterable<Extra> {
    for await (const block of this.#proposed.blocks()) {
      for (const { wasEmpty, ...packed } of block.filter(mayGo))
        yield Object.assign(unpack(this.destination.root, packed), { wasEmpty });
    }
  }

  #checkLimit(files: number, maxDelete: NonNullable<SyncOptions['maxDelete']>): void {
    const most = typeof maxDelete === 'number' ? maxDelete : (Number.parseFloat(maxDelete) * this.#filesAtDest) / 100;
    if (files <= most) return;
    const reason = `${files} of its ${this.#filesAtDest} files would be deleted, more than the ${maxDelete} that "maxDelete" (--max-delete) allows, so none was`;
    throw new StorageError('LIMIT_EXCEEDED', reason, { option: 'maxDelete', url: String(this.destination.root) });
  }

  /** The proposed paths that are objects of the source under another spelling. */
  async #findTwins(): Promise<Set<string>> {
    const twins = new Set<string>();
    if (this.#newcomers.length === 0 || this.#proposed.length === 0) return twins;
    const hashes = new Set<number>();
    for await (const block of this.#proposed.blocks()) for (const { path } of block) hashes.add(hashOfFolded(path));
    const suspects = new Map<string, string>();
    for await (const block of this.#newcomers.blocks()) {
      for (const path of block) if (hashes.has(hashOfFolded(path))) suspects.set(folded(path), path);
    }
    if (suspects.size === 0) return twins;
    const spellings = new Spellings(this.destination);
    for await (const block of this.#proposed.blocks()) {
      for (const { path } of block) {
        const other = suspects.get(folded(path));
        if (other !== undefined && (await spellings.areOne(path, other))) twins.add(path);
      }
    }
    return twins;
  }
}
