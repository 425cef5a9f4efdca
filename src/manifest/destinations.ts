import { posix } from 'node:path';
import { ifFound, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { CallOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { slashed } from '../core/windows-paths.js';

const ROOTED = /^([/\\]|[a-z]:[/\\]|[a-z][a-z\d+.-]+:\/)/i;

/** Where a file's name leads: a relative one from `directory`, or else from the working directory. */
export function destinationOf(name: string, directory?: Location): Location {
  return directory && !ROOTED.test(name)
    ? parseUrl(directory.child(posix.normalize(slashed(name))).href)
    : parseUrl(name);
}

/** Whether a name stays inside whatever directory it starts from, on every system. */
export function staysInside(name: string): boolean {
  return !ROOTED.test(name) && !/^[a-z]:|\/(zip|tar):\/\//i.test(name) && !name.split(/[/\\]/).includes('..');
}

/** Two of `places` that cannot both be files, by their indexes: they are the same, or the second is inside the first. */
export function findClash(places: readonly Location[]): { first: number; second: number; same: boolean } | undefined {
  const indexes = new Map<string, number>();
  for (const [second, { href }] of places.entries()) {
    const first = indexes.get(href);
    if (first !== undefined) return { first, second, same: true };
    indexes.set(href, second);
  }
  for (const [href, second] of indexes) {
    for (let end = href.lastIndexOf('/'); end > 0; end = href.lastIndexOf('/', end - 1)) {
      const first = indexes.get(href.slice(0, end));
      if (first !== undefined) return { first, second, same: false };
    }
  }
  return undefined;
}

/** Throws unless `name` stays inside `directory`, with no link on its way. */
export async function checkConfined(fs: Service, name: string, directory: Location, call: CallOptions): Promise<void> {
  const refusal = (why: string) =>
    new StorageError('PERMISSION_DENIED', `a remote manifest may not write ${why}`, { url: name });
  if (!staysInside(name)) throw refusal('outside the directory');
  let place = directory;
  for (const segment of posix.normalize(slashed(name)).split('/').slice(0, -1)) {
    place = place.child(segment);
    const found = await ifFound(fs.stat(place.href, { ...call, followSymlinks: false }));
    if (!found) return;
    if (found.type === 'symlink') throw refusal(`through the link ${place}`);
  }
}
