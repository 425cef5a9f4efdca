import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import { parseUrl, type Url } from '../../core/parse-url.js';
import type { Store } from '../store/store.js';

const CLIMB = process.platform === 'win32' ? undefined : /(?<=[^/])\/+\.\.(?=\/|$)/g;

/**
 * We take `a/..` out of a local path by its text, while the system looks at `a`. This refuses `words` where the two
 * would name different places: if `a` is a link or, under `mustExist`, no directory at all.
 */
export async function checkClimbs(store: Store, at: Location, words: Url, { mustExist = false } = {}): Promise<void> {
  if (!CLIMB || typeof words !== 'string' || outermost(at).scheme !== 'file') return;
  for (const { index } of words.matchAll(CLIMB)) {
    const left = parseUrl(words.slice(0, index)).asFile();
    if (left.container) return;
    const type = (await (await store.for(left)).existing(left))?.type;
    if (type === 'directory' || (type !== 'symlink' && !mustExist)) continue;
    const what = type === 'symlink' ? 'a link' : 'no directory';
    throw new StorageError(
      'INVALID_ARGUMENT',
      `it is ${what}, so ".." after it is unclear; give the path without ".."`,
      {
        url: String(left),
      },
    );
  }
}

/** The file that holds `at` and all the archives around it, or `at` itself. */
export function outermost(at: Location): Location {
  return at.container ? outermost(at.container) : at;
}
