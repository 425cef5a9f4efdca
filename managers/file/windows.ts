// All that the local store does differently on Windows, but for what status.ts leaves out.
import { readdir } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { sleep } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import { slashed } from '../../src/core/windows-paths.js';
import { errno, except, hasErrno, ignore, unlessMissing } from './errors.js';
import { inside } from './file-system.js';
import { NodeFileSystem } from './node-file-system.js';

/** Milliseconds, 2.5 seconds in all: longer than a virus scanner or an indexer looks, and shorter than a commit's lock lasts. */
const PAUSES = [5, 10, 20, 40, 80, 160, 185, 250, 250, 250, 250, 250, 250, 250, 250];
const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
const SHORT_NAME = /^[^.]{1,6}~[^.]{1,6}(\.[^.]{1,3})?$/;
const [READ_ONLY, WRITABLE] = [0o444, 0o666];

/** Makes Windows' calls act as those of POSIX, which is what a `FileSystem` promises. */
export class WindowsFileSystem extends NodeFileSystem {
  override async readlink(path: string): Promise<string> {
    return slashed(await super.readlink(path));
  }

  override async realpath(path: string): Promise<string> {
    const real = await super.realpath(path).catch(except('UNKNOWN', 'EISDIR'));
    return real === undefined ? this.#resolveByParts(path) : slashed(real);
  }

  override async rmdir(path: string): Promise<void> {
    // The root of a drive or share is emptied and stays, as `/` is.
    if (dirname(path) === path) return;
    await super.rmdir(path).catch(async (error) => {
      if (hasErrno(error, 'ENOENT') && (await this.#typeAt(path))) throw errno('ENOTDIR');
      return whenFree(error, () => super.rmdir(path));
    });
  }

  override unlink(path: string): Promise<void> {
    return super.unlink(path).catch(async (error) => {
      if ((await this.#typeAt(path)) === 'directory') throw errno('EISDIR');
      return whenFree(error, () => super.unlink(path));
    });
  }

  override async rename(from: string, to: string): Promise<void> {
    await this.#refuseShortName(to);
    const rename = () => super.rename(from, to);
    await rename().catch(async (error) => {
      if (!hasErrno(error, ...IN_USE)) throw error;
      const [source, old] = await Promise.all([this.lstat(from), this.lstat(to).catch(ignore)]);
      if (old?.type === 'directory' && old.id !== source.id)
        throw errno(source.type === 'directory' ? 'ENOTEMPTY' : 'EISDIR');
      if (old?.type !== 'file' || !old.readOnly) return whenFree(error, rename);
      await this.chmod(to, WRITABLE);
      await whenFree(error, rename).catch(async (failure) => {
        await this.chmod(to, READ_ONLY).catch(ignore);
        throw failure;
      });
    });
  }

  override async symlink(target: string, path: string): Promise<void> {
    await super.symlink(target, path);
    // Wine reports success, and makes nothing.
    if (!(await this.lstat(path).catch(unlessMissing))) throw errno('ENOTSUP');
  }

  /** Windows does not describe such entries as `pagefile.sys` and `System Volume Information`. */
  async listedType(path: string): Promise<'file' | 'directory' | undefined> {
    const entries = await readdir(dirname(path), { withFileTypes: true }).catch(ignore);
    const entry = entries?.find(({ name }) => name === basename(path));
    return entry && (entry.isDirectory() ? 'directory' : 'file');
  }

  /** For where the system cannot tell a real path, as on some virtual drives, and under Wine for a long one. */
  async #resolveByParts(path: string): Promise<string> {
    if (dirname(path) === path) return path;
    const [parent, name] = [await this.realpath(dirname(path)), basename(path)];
    if ((await this.lstat(path)).type === 'symlink')
      return this.realpath(slashed(resolve(parent, await this.readlink(path))));
    const spellings = (await this.readdir(parent)).filter((each) => isSameName(each, name));
    return inside(parent, spellings.includes(name) ? name : (spellings[0] ?? name));
  }

  async #typeAt(path: string) {
    return (await this.lstat(path).catch(ignore))?.type;
  }

  /** `REPORT~1.TXT` may be a second name of `report of May.txt`, which no listing shows and a rename would replace. */
  async #refuseShortName(path: string): Promise<void> {
    const name = basename(path);
    if (!SHORT_NAME.test(name) || (await this.#typeAt(path)) !== 'file') return;
    const stored = basename(await this.realpath(path));
    if (isSameName(stored, name)) return;
    throw new StorageError('ALREADY_EXISTS', `Windows uses this as the short name of ${JSON.stringify(stored)}`);
  }
}

function isSameName(one: string, other: string): boolean {
  return one.toUpperCase() === other.toUpperCase();
}

/** Repeats a `change` that failed with `error`, as Windows refuses one while any program has the file open. */
async function whenFree(error: unknown, change: () => Promise<void>): Promise<void> {
  let last = error;
  for (const pause of PAUSES) {
    if (!hasErrno(last, ...IN_USE)) throw last;
    await sleep(pause);
    try {
      return await change();
    } catch (next) {
      last = next;
    }
  }
  if (!hasErrno(last, 'EPERM', 'EACCES')) throw last;
  throw new StorageError('PERMISSION_DENIED', 'a program has it open, or permission is denied', { cause: last });
}
