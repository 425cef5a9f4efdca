import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import { parseUrl } from '../../core/parse-url.js';

/** Nothing, `.` and `..`; and what Windows, Azure or a servlet container would take for one of them. */
const NO_NAME = /^[. ]*$|^\.\.?;/;
const NEVER_IN_A_NAME = /[\\\0]|\p{Surrogate}/u;

/** A path that has been seen to stay inside its scope, as far as its text goes. */
export interface Inside {
  /** The names on the way down. The base itself has none. */
  names: readonly string[];
  at: Location;
}

/** The one way from a caller's path to a place. `''`, `.` and `./` are the base. */
export function locateIn(base: Location, path: unknown): Inside {
  if (typeof path !== 'string') throw refusal('a scope takes a relative path, as a string');
  const relative = path.replace(/^\.(\/|$)/, '');
  const names = relative === '' ? [] : relative.replace(/\/$/, '').split('/');
  // With no empty name, a path can be neither absolute nor a URL, nor lead into an archive.
  if (names.some((name) => NO_NAME.test(name) || NEVER_IN_A_NAME.test(name))) {
    const rule = 'it must be relative, with no "..", "//" or backslash';
    throw refusal(`${JSON.stringify(path)} is no path inside the scope: ${rule}`);
  }
  const at = base.child(relative);
  // The service is given the URL as text, which must still mean this place.
  const read = parseUrl(at.href);
  if (read.path === at.path && read.container?.href === at.container?.href) return { names, at };
  throw refusal(`${JSON.stringify(path)} is a name that this store cannot hold`);
}

function refusal(reason: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', reason);
}
