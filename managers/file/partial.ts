import { basename } from 'node:path';
import type { Entry, StagedFile } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { sparePartialName } from '../../src/core/staging-name.js';
import { errno, except, failWrite, hasErrno, ignore, stagingLost, unlessMissing, unlessRefused } from './errors.js';
import { inside, type OpenFile, type OpenMode, type Status } from './file-system.js';
import { Lock } from './lock.js';
import { isHeldByOldRelease } from './old-lock.js';
import { append, endLine, type Header, headerFor, inodeOf, type Remains, remainsOf, runOf } from './partial-record.js';
import type { Replacement } from './replacement.js';
import { Staged } from './staged.js';

/** The names are too long, or taken by something that we may not touch. */
const UNUSABLE_NAME = ['ENAMETOOLONG', 'EEXIST', 'EISDIR', 'ELOOP', 'EACCES', 'EPERM', 'ENXIO', 'UNSUPPORTED'];

/** One of the two files of a download. */
interface Held {
  path: string;
  file: OpenFile;
  status: Status;
}

/** A download to a partial file, with a record from which a later process can go on. */
export class PartialDownload implements StagedFile {
  readonly #replacement: Replacement;
  readonly #lock: Lock;
  #partial?: Held;
  #record?: Held;
  #staged!: Staged;
  #worthKeeping = false;

  private constructor(replacement: Replacement, lock: Lock) {
    this.#replacement = replacement;
    this.#lock = lock;
  }

  /** Resolves to `undefined` if there can be no partial file, as when another process is using it. */
  static async open(replacement: Replacement, size: number, source: string): Promise<PartialDownload | undefined> {
    const { fs, path } = replacement;
    let download: PartialDownload | undefined;
    try {
      if (await isHeldByOldRelease(fs, path)) return undefined;
      const lock = await replacement.withParents(() => Lock.forDownload(fs, path));
      download = lock && new PartialDownload(replacement, lock);
      if (download) await download.#start(headerFor(source, size));
      return download;
    } catch (error) {
      await (download ? download.abort(true) : replacement.discard());
      return except(...UNUSABLE_NAME)(error);
    }
  }

  get present(): StagedFile['present'] {
    return this.#staged.present;
  }

  async writeAt(offset: number, chunks: readonly Uint8Array[]): Promise<void> {
    const run = runOf(offset, chunks);
    await this.#staged.writeAt(offset, chunks);
    if (this.#record) await append(this.#record.file, run).catch(failWrite);
    this.#worthKeeping = true;
  }

  readBack(): Body {
    return this.#staged.readBack();
  }

  async commit(): Promise<Entry> {
    const entry = await this.#staged.commitBy(() => this.#publish());
    await this.#letGo(false);
    await this.#lock.release();
    return entry;
  }

  async abort(keep: boolean): Promise<void> {
    const kept = keep && this.#worthKeeping && (await this.#areInPlace());
    await this.#letGo(kept);
    await this.#lock.release();
    if (kept) this.#replacement.keepParents();
    else await this.#replacement.discard();
  }

  async #start(header: Header): Promise<void> {
    const { fs, path, directory } = this.#replacement;
    const spare = inside(directory, sparePartialName(basename(path)));
    if (!(await fs.lstat(recordOf(spare)).catch(unlessMissing))) {
      try {
        return await this.#startAt(`${path}.partial`, header);
      } catch (error) {
        if (!hasErrno(error, ...UNUSABLE_NAME)) throw error;
        await this.#letGo(this.#worthKeeping);
        this.#worthKeeping = false;
      }
    }
    // These two are ours by their names.
    await this.#startAt(spare, header, [spare, recordOf(spare)]);
  }

  /** Fails with `EEXIST` if a name is someone else's. */
  async #startAt(path: string, header: Header, disposable: string[] = []): Promise<void> {
    const { fs, mode = 0o666 } = this.#replacement;
    const remains = await this.#adopt(path);
    if (remains?.source === header.source && remains.size === header.size && remains.ranges.length > 0) {
      return this.#resume(remains);
    }
    // With new inodes, so that a former owner that is wrongly thought dead cannot write into them.
    await this.#letGo(false);
    for (const each of disposable) await fs.unlink(each).catch(except('ENOENT'));
    if (await fs.lstat(path).catch(unlessMissing)) throw errno('EEXIST');
    this.#record = await this.#hold(recordOf(path), 'createToAppend');
    await append(this.#record.file, header);
    this.#partial = await this.#hold(path, 'create', reopenable(mode));
    await append(this.#record.file, { inode: inodeOf(this.#partial.status) });
    this.#staged = new Staged(this.#replacement, path, this.#partial.file);
  }

  /** Holds those of the two files that prove to be ours. */
  async #adopt(path: string): Promise<Remains | undefined> {
    const record = await this.#holdIfPrivate(recordOf(path), 'append');
    let partial: Held | undefined;
    let remains: Remains | undefined;
    try {
      partial = record && (await this.#holdIfPrivate(path, 'update'));
      remains = record && (await remainsOf(record.file, partial?.file, this.#replacement.call));
      return remains;
    } finally {
      if (remains) this.#record = record;
      else await record?.file.close();
      if (remains?.describesPartial) this.#partial = partial;
      else await partial?.file.close();
    }
  }

  async #resume({ size, ranges }: Remains): Promise<void> {
    const { mode } = this.#replacement;
    const [{ path, file, status }, record] = [this.#partial, this.#record] as [Held, Held];
    this.#worthKeeping = true;
    await endLine(record.file);
    await append(record.file, { inode: inodeOf(status) });
    if (mode !== undefined) await file.chmod(reopenable(mode)).catch(unlessRefused);
    if ((status.size ?? 0) > size) await file.truncate(size);
    this.#staged = new Staged(this.#replacement, path, file, ranges);
  }

  /** No one else can have filled a private file, and writing to it changes no other. */
  async #holdIfPrivate(path: string, mode: OpenMode): Promise<Held | undefined> {
    const found = await this.#replacement.fs.lstat(path).catch(unlessMissing);
    if (found?.type !== 'file' || !found.ours || found.links !== 1) return undefined;
    return this.#hold(path, mode).catch(except('EACCES', 'ENOENT'));
  }

  async #hold(path: string, mode: OpenMode, permissions = 0o600): Promise<Held> {
    const file = await this.#replacement.fs.open(path, mode, permissions);
    try {
      return { path, file, status: await file.stat() };
    } catch (error) {
      await file.close().catch(ignore);
      throw error;
    }
  }

  async #publish(): Promise<void> {
    const [replacement, partial] = [this.#replacement, this.#partial];
    const isTaken = replacement.published || (partial && (await this.#take(partial).catch(unlessMissing)));
    if (!isTaken) throw stagingLost();
    try {
      // Only now, since a file that has replaced a closed one could have been given its inode.
      await this.#staged.close();
      await replacement.publish(this.#lock.slot);
    } finally {
      if (replacement.published) this.#partial = undefined;
      else if (partial) await this.#lock.putBack(partial.path).catch(ignore);
    }
  }

  #take({ path, status }: Held): Promise<boolean> {
    return this.#lock.take(path, ({ id }) => id === status.id);
  }

  async #areInPlace(): Promise<boolean> {
    for (const held of [this.#partial, this.#record]) {
      if (!held || (await this.#replacement.fs.lstat(held.path).catch(ignore))?.id !== held.status.id) return false;
    }
    return true;
  }

  /** Removes only what is still ours, and the partial file before the record that marks it as ours. */
  async #letGo(keep: boolean): Promise<void> {
    const both = [this.#partial, this.#record].filter((held) => held !== undefined);
    this.#partial = this.#record = undefined;
    for (const held of both) {
      // While it is open, no other file can be given its inode.
      const isTaken = !keep && (await this.#take(held).catch(ignore));
      await held.file.close().catch(ignore);
      if (isTaken) await this.#replacement.fs.unlink(this.#lock.slot).catch(ignore);
    }
  }
}

function recordOf(partial: string): string {
  return `${partial}.afs`;
}

function reopenable(mode: number): number {
  return (mode & 0o777) | 0o600;
}
