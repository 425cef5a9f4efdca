import { basename, dirname } from 'node:path';
import { StorageError } from '../../src/core/errors.js';
import type { Target } from '../../src/core/manager.js';
import { stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import { errno, hasErrno, sourceChanged, unlessMissing } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, inside } from './file-system.js';

/** Deletes a file, a link or an empty directory. A `type` that was seen through a link deletes the link. */
export function remove(fs: FileSystem, path: string, { type, version }: Target): Promise<void> {
  const removal = () => (type === 'directory' ? removeDirectory(fs, path) : removeFile(fs, path, version));
  return exclusively(path, removal).catch(unlessMissing);
}

async function removeFile(fs: FileSystem, path: string, version: string | undefined): Promise<void> {
  if (version !== undefined && (await fs.stat(path)).version !== version) throw sourceChanged();
  await fs.unlink(path).catch(async (error) => {
    if (!hasErrno(error, 'EISDIR', 'EPERM') || (await fs.lstat(path)).type !== 'directory') throw error;
    await removeDirectory(fs, path);
  });
}

async function removeDirectory(fs: FileSystem, path: string): Promise<void> {
  await fs.rmdir(path).catch(async (error) => {
    if (hasErrno(error, 'EEXIST')) throw errno('ENOTEMPTY');
    if (!hasErrno(error, 'ENOTDIR')) throw error;
    if ((await fs.lstat(path)).type === 'symlink') return fs.unlink(path);
    throw new StorageError('PRECONDITION_FAILED', 'it is a file, not a directory');
  });
}

/** Removes the private staging files of these paths, reading each directory once. */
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
  }
}
