import { posix } from 'node:path';
import { hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Listed, Target } from '../../src/core/manager.js';
import { stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import { isRefusal, oneLine, unlessRefused } from './errors.js';
import { childOf, pathOf } from './paths.js';
import type { Remote } from './remote.js';

const LOOKUPS_AT_ONCE = 256;

/** All of one directory, with the targets of its links. */
export async function listDirectory(remote: Remote, path: string): Promise<Listed[]> {
  const entries = await remote.readdir(path);
  const listed: Listed[] = [];
  for (let start = 0; start < entries.length; start += LOOKUPS_AT_ONCE) {
    const batch = entries.slice(start, start + LOOKUPS_AT_ONCE).map((entry) => complete(remote, path, entry));
    listed.push(...(await Promise.all(batch)));
  }
  return listed;
}

async function complete(remote: Remote, directory: string, entry: Listed): Promise<Listed> {
  const name = entry.path;
  if (/^\.{0,2}$|[/\0]/.test(name)) {
    throw new StorageError('CORRUPT', `the server listed a name that no directory can hold (${oneLine(name)})`);
  }
  const path = childOf(directory, name);
  if (name.includes('\ufffd') && !(await ifFound(remote.stat(path)))) {
    return { type: 'file', path: name, unreadable: 'its name is not valid UTF-8' };
  }
  if (entry.type !== 'symlink') return entry;
  const linkTarget = await ifFound(remote.readlink(path));
  return linkTarget === undefined ? { type: 'file', path: name, vanished: true } : { ...entry, linkTarget };
}

/** Files go all at once, and a directory after everything before it. */
export async function deleteAll(remote: Remote, targets: readonly Target[]): Promise<StorageError[]> {
  const outcomes: Promise<StorageError | undefined>[] = [];
  for (const target of targets) {
    if (target.type === 'directory') await Promise.all(outcomes);
    outcomes.push(deleteOne(remote, target).then((error) => error && locate(error, target.at)));
  }
  return (await Promise.all(outcomes)).filter((error) => error !== undefined);
}

async function deleteOne(remote: Remote, { at, type }: Target): Promise<StorageError | undefined> {
  const path = pathOf(at, remote);
  try {
    return void (await (type === 'directory' ? remote.rmdir(path) : remote.remove(path)));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    const stays = await remote.stat(path).catch((cause) => {
      if (!isRefusal(cause)) throw cause;
      return hasCode(cause, 'NOT_FOUND') ? undefined : { type };
    });
    if (!stays) return undefined;
    if ((stays.type === 'directory') !== (type === 'directory')) {
      return new StorageError('PRECONDITION_FAILED', `it is now a ${stays.type}, not a ${type}`);
    }
    const isInUse = type === 'directory' && (await unlessRefused(remote.readdir(path)))?.length;
    return isInUse ? new StorageError('PRECONDITION_FAILED', 'the directory is not empty') : error;
  }
}

/** Removes the staged files of these targets, with one listing for each directory. */
export async function discardStaged(remote: Remote, targets: readonly Location[]): Promise<void> {
  const directories = new Map<string, Set<string | undefined>>();
  for (const at of targets) {
    const directory = posix.dirname(pathOf(at, remote));
    directories.set(directory, (directories.get(directory) ?? new Set()).add(stagingPrefix(at.name)));
  }
  for (const [directory, prefixes] of directories) {
    const entries = (await ifFound(remote.readdir(directory))) ?? [];
    const staged = entries.filter(({ path }) => prefixes.has(stagingPrefixOf(path)));
    await Promise.all(staged.map(({ path }) => ifFound(remote.remove(childOf(directory, path)))));
  }
}
