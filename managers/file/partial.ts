import type { Entry, StageCall, StagedFile } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { except, failWrite, hasErrno, ignore, stagingLost, unlessMissing, unlessRefused } from './errors.js';
import type { OpenFile, OpenMode, Status } from './file-system.js';
import { tryLock } from './partial-lock.js';
import { append, endLine, type Header, headerFor, intactRanges, type Run, readRuns, runOf } from './partial-record.js';
import type { Replacement } from './replacement.js';
import { Staged } from './staged.js';

/** The names are too long, or taken by something that we may not touch. */
const UNUSABLE_NAME = ['ENAMETOOLONG', 'EEXIST', 'EISDIR', 'ELOOP', 'EACCES', 'EPERM', 'ENXIO'];

/** One of the two files of a download. */
interface Held {
  path: string;
  file: OpenFile;
  id: string;
}

/** A download to `<name>.partial`, with a record from which a later process can go on. */
export class PartialDownload implements StagedFile {
  readonly #replacement: Replacement;
  readonly #partialPath: string;
  readonly #recordPath: string;
  #unlock?: () => Promise<void>;
  #partial!: Held;
  #record!: Held;
  #staged!: Staged;
  readonly #held: Held[] = [];
  #worthKeeping = false;

  private constructor(replacement: Replacement) {
    this.#replacement = replacement;
    this.#partialPath = `${replacement.path}.partial`;
    this.#recordPath = `${replacement.path}.partial.afs`;
  }

  /** Resolves to `undefined` if the partial file cannot be ours, as when another process is using it. */
  static async open(replacement: Replacement, size: number, resume: NonNullable<StageCall['resume']>) {
    const download = new PartialDownload(replacement);
    try {
      if (await download.#start(headerFor(resume.source, size), resume.replaceForeign)) return download;
      await download.abort(true);
    } catch (error) {
      await download.abort(true);
      if (!hasErrno(error, ...UNUSABLE_NAME)) throw error;
    }
    return undefined;
  }

  get present(): StagedFile['present'] {
    return this.#staged.present;
  }

  async writeAt(offset: number, chunks: readonly Uint8Array[]): Promise<void> {
    const run = runOf(offset, chunks);
    await this.#staged.writeAt(offset, chunks);
    await append(this.#record.file, run).catch(failWrite);
    this.#worthKeeping = true;
  }

  readBack(): Body {
    return this.#staged.readBack();
  }

  async commit(): Promise<Entry> {
    const entry = await this.#staged.commit(async () => {
      if (!(await this.#isInPlace(this.#partial))) throw stagingLost();
    });
    await this.#release(false);
    return entry;
  }

  async abort(keep: boolean): Promise<void> {
    const inPlace = this.#partial === undefined || (await this.#isInPlace(this.#partial).catch(ignore));
    const kept = keep && this.#worthKeeping && inPlace === true;
    await this.#release(kept);
    if (kept) this.#replacement.keepParents();
    else await this.#replacement.discard();
  }

  async #start(header: Header, replaceForeign: boolean): Promise<boolean> {
    const { fs } = this.#replacement;
    this.#unlock = await this.#replacement.withParents(() => tryLock(fs, `${this.#recordPath}lock`));
    if (!this.#unlock) return false;
    const partial = await fs.lstat(this.#partialPath).catch(unlessMissing);
    const record = await fs.lstat(this.#recordPath).catch(unlessMissing);
    if ([partial, record].some((found) => found && found.type !== 'file' && found.type !== 'symlink')) return false;

    const runs = isPrivate(record) ? await this.#readRuns(header) : undefined;
    // A process that is killed as it starts leaves an empty record.
    const foreign = !runs && (partial !== undefined || (record !== undefined && record.size !== 0));
    if (foreign && !replaceForeign) return false;
    if (runs?.length && isPrivate(partial) && partial.mode & 0o200) await this.#resume(header, runs);
    else await this.#startAfresh(header);
    return true;
  }

  async #readRuns(header: Header) {
    const record = await this.#replacement.fs.open(this.#recordPath, 'update');
    return readRuns(record, header).finally(() => record.close());
  }

  async #resume({ size }: Header, runs: readonly Run[]): Promise<void> {
    const { call, mode } = this.#replacement;
    this.#worthKeeping = true;
    this.#record = await this.#hold(this.#recordPath, 'append');
    this.#partial = await this.#hold(this.#partialPath, 'update');
    const { file } = this.#partial;
    await endLine(this.#record.file);
    if (mode !== undefined) await file.chmod(reopenable(mode)).catch(unlessRefused);
    if (((await file.stat()).size ?? 0) > size) await file.truncate(size);
    this.#staged = new Staged(this.#replacement, this.#partialPath, file, await intactRanges(file, runs, call));
  }

  /** With new inodes, so that a former owner that is wrongly thought dead cannot write into them. */
  async #startAfresh(header: Header): Promise<void> {
    const { fs, mode = 0o666 } = this.#replacement;
    await fs.unlink(this.#partialPath).catch(except('ENOENT'));
    await fs.unlink(this.#recordPath).catch(except('ENOENT'));
    this.#record = await this.#hold(this.#recordPath, 'append');
    await append(this.#record.file, header);
    this.#partial = await this.#hold(this.#partialPath, 'create', reopenable(mode));
    this.#staged = new Staged(this.#replacement, this.#partialPath, this.#partial.file);
  }

  async #hold(path: string, mode: OpenMode, permissions = 0o600): Promise<Held> {
    const held = { path, file: await this.#replacement.fs.open(path, mode, permissions), id: '' };
    this.#held.unshift(held);
    held.id = (await held.file.stat()).id;
    return held;
  }

  async #isInPlace({ path, id }: Held): Promise<boolean> {
    return (await this.#replacement.fs.lstat(path).catch(unlessMissing))?.id === id;
  }

  /** Removes only what is still ours, and the partial file before the record that marks it as ours. */
  async #release(keep: boolean): Promise<void> {
    for (const held of this.#held.splice(0)) {
      const remove = !keep && (await this.#isInPlace(held).catch(ignore));
      await held.file.close().catch(ignore);
      if (remove) await this.#replacement.fs.unlink(held.path).catch(ignore);
    }
    await this.#unlock?.();
  }
}

/** Whether no one else can have filled it, and writing to it changes no other file. */
function isPrivate(found: Status | undefined): found is Status {
  return found?.type === 'file' && found.ours && found.links === 1;
}

function reopenable(mode: number): number {
  return (mode & 0o777) | 0o600;
}
