import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';

/** The directory, at the top of a volume, that holds every host but `localhost`. */
export const HOSTS = '.afs-hosts';

/** The path in a volume of `path` on `host`. */
export function volumePath(host: string, path: string): string {
  const segments: string[] = [];
  for (const segment of path.split('/')) {
    if (segment === '' || segment === '.') continue;
    if (segment !== '..') segments.push(segment);
    else if (segments.pop() === undefined) throw new StorageError('INVALID_ARGUMENT', '".." cannot leave the host');
  }
  if (host !== 'localhost') segments.unshift(HOSTS, encodeURIComponent(host).replace(/^\./, '%2E'));
  else if (segments[0] === HOSTS) throw new StorageError('INVALID_ARGUMENT', `"${HOSTS}" is kept for other hosts`);
  if (process.platform === 'win32' && path.includes('\\')) {
    throw new StorageError('INVALID_ARGUMENT', 'on Windows, memfs cannot hold a name with "\\"');
  }
  return `/${segments.join('/')}`;
}

/** The authority is the host; a location with none, such as a local path, is on `localhost`. */
export function pathOnHost({ authority, path }: Location): string {
  return volumePath(authority || 'localhost', path);
}

/** Splits a path in a volume into the root of its host and the segments below that. */
export function splitAtHost(path: string): { root: string; segments: string[] } {
  const segments = path.split('/').filter((segment) => segment !== '');
  const root = segments[0] === HOSTS && segments.length > 1 ? segments.splice(0, 2).join('/') : '';
  return { root: `/${root}`, segments };
}
