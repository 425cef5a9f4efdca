import { parentPath } from '../src/core/location.js';
import type { Matcher, StorageObject } from '../src/core/object.js';

/** Says something of all that lies inside a directory. */
export type DirectoryTest = (directory: StorageObject) => boolean;

/** What a matcher knows of whole directories. Each part is left out where it would never help. */
interface Reach {
  prune?: DirectoryTest;
  /** True if everything inside matches: what `prune` becomes under `not`. */
  covers?: DirectoryTest;
  roots?: readonly string[];
}

export type TreeMatcher = Matcher & Reach;

export function defineMatcher(test: (object: StorageObject) => boolean, { prune, covers, roots }: Reach): TreeMatcher {
  const narrows = roots && !roots.includes('');
  return Object.assign(test, prune && { prune }, covers && { covers }, narrows ? { roots: outermost(roots) } : {});
}

/** Without the directories that lie inside others, which would be listed twice. */
function outermost(directories: readonly string[]): string[] {
  const all = new Set(directories);
  const isNested = (path: string): boolean =>
    path.includes('/') && (all.has(parentPath(path)) || isNested(parentPath(path)));
  return [...all].filter((path) => !isNested(path)).sort();
}
