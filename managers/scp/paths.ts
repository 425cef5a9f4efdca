import { posix } from 'node:path';
import { ifFound, StorageError } from '../../src/core/errors.js';
import { baseName, type Location } from '../../src/core/location.js';
import { hasRawBytes } from '../../src/core/raw-names.js';
import { unlessRefused } from './errors.js';
import type { Remote } from './remote.js';

const MOST_LINKS = 40;

/** The server's path for a location, without a final slash. It starts with `/` or `.`, so it is never an option. */
export function pathOf({ path }: Location, { home }: Remote): string {
  checkText(path);
  const full = /^~(\/|$)/.test(path) ? home + path.slice(1) : `/${path}`;
  return full.replace(/\/+$/, '') || '/';
}

export function checkText(path: string): void {
  if (path.includes('\0')) throw new StorageError('INVALID_ARGUMENT', 'a path cannot hold a NUL character');
  // ssh2 would send other bytes, which name another file.
  if (hasRawBytes(path))
    throw new StorageError('UNSUPPORTED', 'a name that is not valid UTF-8 cannot be sent over SSH');
}

/** Unlike `posix.join`, it leaves `..` alone, which after a link is not the parent that it seems. */
export function childOf(directory: string, name: string): string {
  return `${directory === '/' ? '' : directory}/${name}`;
}

/** The absolute path with links resolved, the last only under `follow`, as far as any of it exists. */
export async function realPath(remote: Remote, path: string, follow: boolean, links = 0): Promise<string> {
  const parent = posix.dirname(path);
  if (parent === path) return path === '/' ? path : remote.realpath(path);
  const [directory, target] = await Promise.all([
    unlessRefused(remote.realpath(`${parent}/.`)).then((real) => real ?? realPath(remote, parent, true, links)),
    follow ? linkTarget(remote, path) : undefined,
  ]);
  if (target === undefined) return posix.join(directory, baseName(path));
  if (links >= MOST_LINKS) throw new StorageError('INVALID_ARGUMENT', 'its symbolic links lead in a circle');
  const next = target.startsWith('/') ? target : childOf(directory, target);
  return realPath(remote, next.replace(/(?<=.)\/+$/, ''), true, links + 1);
}

async function linkTarget(remote: Remote, path: string): Promise<string | undefined> {
  return (await unlessRefused(remote.stat(path)))?.type === 'symlink' ? ifFound(remote.readlink(path)) : undefined;
}
