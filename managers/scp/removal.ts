import { posix } from 'node:path';
import { hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Target } from '../../src/core/manager.js';
import { isAbandoned, lockName, stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import { countDoubtful, isDoubtful, isGarbled } from './directories.js';
import { isRefusal, refusalOf, unlessRefused } from './errors.js';
import { childOf, pathOf } from './paths.js';
import type { Remote } from './remote.js';

/** Files go all at once, and a directory after everything before it. */
export async function deleteAll(remote: Remote, targets: readonly Target[]): Promise<StorageError[]> {
  const listings = new Map<string, Promise<Map<string, number> | undefined>>();
  const timesListed = async (path: string) => {
    const directory = posix.dirname(path);
    if (!listings.has(directory)) listings.set(directory, ifFound(remote.readdir(directory).then(countDoubtful)));
    return (await listings.get(directory))?.get(posix.basename(path));
  };
  const attempt = async (target: Target) => {
    const path = pathOf(target.at, remote);
    if (isDoubtful(target.at.name) && (await isGarbled(remote, path, await timesListed(path)))) {
      return new StorageError('UNSUPPORTED', 'its name is not valid UTF-8; delete it on the server');
    }
    return deleteOne(remote, path, target);
  };
  const outcomes: Promise<StorageError | undefined>[] = [];
  for (const target of targets) {
    if (target.type === 'directory') await Promise.all(outcomes);
    const outcome = attempt(target).catch((error) => (isRefusal(error) ? error : Promise.reject(error)));
    outcomes.push(outcome.then((error) => error && locate(error, target.at)));
  }
  return (await Promise.all(outcomes)).filter((error) => error !== undefined);
}

async function deleteOne(remote: Remote, path: string, { type, version }: Target): Promise<StorageError | undefined> {
  if (version !== undefined) {
    // A link that was read through has the version of its target.
    const now = (await ifFound(remote.stat(path, true))) ?? (await ifFound(remote.stat(path)));
    if (!now) return undefined;
    if (now.version !== version) {
      return new StorageError('SOURCE_CHANGED', 'it changed after it was copied, so it was not deleted');
    }
  }
  const error = await refusalOf(type === 'directory' ? remote.rmdir(path) : remote.remove(path));
  if (!error) return undefined;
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

/** Removes the staged files and the locks of these targets, with one listing for each directory. */
export async function discardStaged(remote: Remote, targets: readonly Location[]): Promise<void> {
  const directories = new Map<string, Set<string>>();
  for (const at of targets) {
    const directory = posix.dirname(pathOf(at, remote));
    const marks = directories.get(directory) ?? new Set();
    directories.set(directory, marks.add(stagingPrefix(at.name)).add(lockName(at.name, 'commit')));
  }
  for (const [directory, marks] of directories) await discardIn(remote, directory, marks);
}

/** `marks` holds staging prefixes, and the names of locks. */
async function discardIn(remote: Remote, directory: string, marks: Set<string>): Promise<void> {
  const children = (await ifFound(remote.readdir(directory))) ?? [];
  const staged = children.filter(
    ({ name, entry }) => marks.has(stagingPrefixOf(name) ?? name) || (entry?.type === 'file' && isAbandoned(name)),
  );
  const discarding = staged.map(async ({ name, entry }) => {
    const path = childOf(directory, name);
    if (entry?.type !== 'directory') return ifFound(remote.remove(path));
    // It is a lock, which holds its holder's staged file.
    await discardIn(remote, path, marks);
    await unlessRefused(remote.rmdir(path));
  });
  await Promise.all(discarding);
}
