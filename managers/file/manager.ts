import { locate, StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type {
  Call,
  Capabilities,
  CopySource,
  Entry,
  ListCall,
  Manager,
  Page,
  ReadCall,
  Reply,
  StageCall,
  StagedFile,
  Target,
  Upload,
  WriteCall,
} from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { MIB } from '../../src/core/options.js';
import { setAttributes } from './attributes.js';
import { Directories } from './directories.js';
import { describe } from './entry.js';
import { accessError, errno, failAccess, failWrite } from './errors.js';
import type { FileSystem } from './file-system.js';
import { Lister } from './lister.js';
import { move } from './move.js';
import { read } from './read.js';
import { discardStaged, remove } from './remove.js';
import { type Disk, Replacement } from './replacement.js';
import { resolve } from './resolve.js';
import { Staged } from './staged.js';
import { copy, startUpload, symlink, write } from './write.js';

/** What any `FileSystem` can do. */
export const DISK_CAPABILITIES: Capabilities = {
  directories: 'real',
  local: true,
  connections: 1,
  attributes: ['mode', 'modified'],
  timePrecision: 1,
  ifAbsent: true,
  ifVersion: true,
  atomicConditions: true,
  conditionalDelete: true,
  parts: { minSize: MIB },
};

const NEW = { isNew: true };

/** What makes a store out of a file system. */
export interface Mount {
  fs: FileSystem;
  capabilities: Capabilities;
  /** An absolute path with no `..` and no final slash. It throws for a location that has none. `isNew` is for one to be made. */
  pathOf(at: Location, terms?: { isNew?: boolean }): string;
  /** What `identify` gives for a path that holds no link. */
  identityOf(path: string): string;
}

/** A store of real directories: the local disk, or memory. */
export class FileManager implements Manager {
  readonly capabilities: Capabilities;
  readonly #mount: Mount;
  readonly #fs: FileSystem;
  readonly #disk: Disk;
  readonly #lister: Lister;

  constructor(mount: Mount) {
    const { fs } = mount;
    this.capabilities = mount.capabilities;
    this.#mount = mount;
    this.#fs = fs;
    this.#disk = { fs, directories: new Directories(fs) };
    this.#lister = new Lister(fs);
  }

  async stat(at: Location, { follow }: Call & { follow?: boolean }): Promise<Entry> {
    const path = this.#pathOf(at);
    const status = await (follow || at.namesDirectory ? this.#fs.stat(path) : this.#fs.lstat(path)).catch(failAccess);
    if (at.namesDirectory && status.type !== 'directory') throw accessError(errno('ENOTDIR'));
    return describe(this.#fs, path, status).catch(failAccess);
  }

  async read(at: Location, call: ReadCall): Promise<Reply> {
    if (at.namesDirectory) await this.stat(at, call);
    return read(this.#fs, this.#pathOf(at), call).catch(failAccess);
  }

  async list(at: Location, { cursor }: ListCall): Promise<Page> {
    return this.#lister.page(this.#pathOf(at), cursor).catch(failAccess);
  }

  async write(at: Location, data: Uint8Array, call: WriteCall): Promise<Entry> {
    return write(this.#disk, this.#pathOf(at, NEW), data, call).catch(failWrite);
  }

  async startUpload(at: Location, call: WriteCall): Promise<Upload> {
    return startUpload(this.#disk, this.#pathOf(at, NEW), call).catch(failWrite);
  }

  async stage(at: Location, call: StageCall): Promise<StagedFile> {
    const replacement = await Replacement.begin(this.#disk, this.#pathOf(at, NEW), call, 'file').catch(failWrite);
    if (call.resume) {
      const { PartialDownload } = await import('./partial.js');
      const download = await PartialDownload.open(replacement, call.size, call.resume.source).catch(failWrite);
      if (download) return download;
    }
    return Staged.create(replacement).catch(failWrite);
  }

  async delete(targets: readonly Target[]): Promise<StorageError[]> {
    const failures: StorageError[] = [];
    for (const target of targets) {
      try {
        await remove(this.#fs, this.#pathOf(target.at), target);
      } catch (error) {
        failures.push(locate(accessError(error), target.at));
      }
    }
    return failures;
  }

  async copy(from: CopySource, to: Location, call: WriteCall): Promise<Entry | undefined> {
    return copy(this.#disk, this.#pathOf(from.at), from.entry, this.#pathOf(to, NEW), call).catch(failWrite);
  }

  async move(from: Location, to: Location): Promise<boolean> {
    if (from.path === '') return false;
    return move(this.#disk, this.#pathOf(from), this.#pathOf(to, NEW)).catch(failWrite);
  }

  async mkdir(at: Location, { attributes }: Call & { attributes: Attributes }): Promise<void> {
    await this.#disk.directories.make(this.#pathOf(at, NEW), attributes).catch(failWrite);
  }

  async setAttributes(at: Location, { attributes }: Call & { attributes: Attributes }): Promise<void> {
    await setAttributes(this.#fs, this.#pathOf(at), attributes).catch(failAccess);
  }

  async symlink(at: Location, target: string, call: WriteCall): Promise<void> {
    await symlink(this.#disk, this.#pathOf(at, NEW), target, call).catch(failWrite);
  }

  async identify(at: Location, { follow }: Call & { follow?: boolean }): Promise<string> {
    const path = await resolve(this.#fs, this.#pathOf(at), follow || at.namesDirectory).catch(failAccess);
    return withoutSlash(this.#mount.identityOf(path));
  }

  async discardStaged(targets: readonly Location[]): Promise<void> {
    const paths = targets.map((at) => this.#pathOf(at));
    await discardStaged(this.#fs, paths).catch(failAccess);
  }

  #pathOf(at: Location, terms?: typeof NEW): string {
    if (at.path.includes('\0')) throw new StorageError('INVALID_ARGUMENT', 'a path cannot hold a NUL character');
    return this.#mount.pathOf(at, terms);
  }
}
