import { basename, dirname } from 'node:path';
import { StorageError } from '../../src/core/errors.js';
import type { Target } from '../../src/core/manager.js';
import { isAbandoned, isLockName, stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import { errno, except, hasErrno, ignore, sourceChanged, unlessMissing } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, inside, type Status } from './file-system.js';
import { clearAbandoned, Lock } from './lock.js';

/** A lock needs room, which deleting is there to make, and calls that a mounted bucket may lack. */
const CANNOT_LOCK = ['ENOTSUP', 'ENOSYS', 'ENOSPC', 'EDQUOT', 'EMLINK', 'ENAMETOOLONG'];

/** Deletes a file, a link or an empty directory. A `type` that was seen through a link deletes the link. */
export function remove(fs: FileSystem, path: string, { type, version }: Target): Promise<void> {
  return exclusively(path, () => {
    if (type === 'directory') return removeDirectory(fs, path);
    if (version !== undefined) return removeVersion(fs, path, version);
    return type === 'symlink' ? removeLink(fs, path) : removeFile(fs, path);
  }).catch(unlessMissing);
}

async function removeFile(fs: FileSystem, path: string): Promise<void> {
  await fs.unlink(path).catch(async (error) => {
    const isDirectory = hasErrno(error, 'EISDIR', 'EPERM') && (await fs.lstat(path)).type === 'directory';
    throw isDirectory ? otherType('directory', 'file') : error;
  });
}

async function removeLink(fs: FileSystem, path: string): Promise<void> {
  const { type } = await fs.lstat(path);
  if (type !== 'symlink') throw otherType(type, 'link');
  await fs.unlink(path);
}

async function removeVersion(fs: FileSystem, path: string, version: string): Promise<void> {
  const found = await fs.lstat(path);
  const file = found.type === 'symlink' ? await fs.stat(path).catch(except('ENOENT', 'ENOTDIR', 'ELOOP')) : found;
  if (file?.version !== version) throw sourceChanged();
  const isUnchanged = (now: Status) => now.version === found.version;
  try {
    await Lock.forCommit(fs, path, async (lock) => {
      if (!(await lock.take(path, isUnchanged))) throw sourceChanged();
      await fs.unlink(lock.slot).catch(async (error) => {
        await lock.putBack(path).catch(ignore);
        throw error;
      });
    });
  } catch (error) {
    if (!hasErrno(error, ...CANNOT_LOCK)) throw error;
    if (!isUnchanged(await fs.lstat(path))) throw sourceChanged();
    await fs.unlink(path);
  }
}

async function removeDirectory(fs: FileSystem, path: string): Promise<void> {
  try {
    await fs.rmdir(path).catch(async (error) => {
      if (!hasErrno(error, 'ENOTEMPTY', 'EEXIST')) throw error;
      await clearLocks(fs, path, (await fs.readdir(path).catch(ignore)) ?? []);
      await fs.rmdir(path);
    });
  } catch (error) {
    if (hasErrno(error, 'EEXIST')) throw errno('ENOTEMPTY');
    if (!hasErrno(error, 'ENOTDIR')) throw error;
    const { type } = await fs.lstat(path);
    const linked = type === 'symlink' ? await fs.stat(path).catch(ignore) : undefined;
    if (type !== 'symlink' || (linked && linked.type !== 'directory')) throw otherType('file', 'directory');
    await fs.unlink(path);
  }
}

function otherType(found: string, expected: string): StorageError {
  return new StorageError('PRECONDITION_FAILED', `it is a ${found}, not a ${expected}`);
}

/** No listing shows a lock, so no caller can name one that a killed process has left. */
async function clearLocks(fs: FileSystem, directory: string, names: readonly string[]): Promise<void> {
  for (const name of names.filter(isLockName)) await clearAbandoned(fs, inside(directory, name)).catch(ignore);
}

/** Removes the private staging files of these paths, and what is abandoned beside them, reading each directory once. */
export async function discardStaged(fs: FileSystem, paths: readonly string[]): Promise<void> {
  const prefixesByDirectory = new Map<string, Set<string | undefined>>();
  for (const path of paths) {
    const prefixes = prefixesByDirectory.get(dirname(path)) ?? new Set();
    prefixesByDirectory.set(dirname(path), prefixes.add(stagingPrefix(basename(path))));
  }
  for (const [directory, prefixes] of prefixesByDirectory) {
    const names = (await fs.readdir(directory).catch(unlessMissing)) ?? [];
    const leftovers = names.filter((name) => prefixes.has(stagingPrefixOf(name)));
    await Promise.all(leftovers.map((name) => fs.unlink(inside(directory, name)).catch(unlessMissing)));
    await Promise.all(names.filter(isAbandoned).map((name) => fs.unlink(inside(directory, name)).catch(ignore)));
    await clearLocks(fs, directory, names);
  }
}
