import { StorageError } from '../src/core/errors.js';
import type { Matcher } from '../src/core/object.js';
import { compileGlob } from './glob-pattern.js';
import { allOf, anyOf, opposite } from './logic.js';
import { type DirectoryTest, defineMatcher, type TreeMatcher } from './matcher.js';

/**
 * Picks paths that match any of the patterns. Dotfiles match, a pattern with no slash matches the name at any depth,
 * and one that ends in `/` matches a directory with all that is in it. A pattern that starts with `!` takes away from
 * those before it, or from everything if it comes first.
 */
export function glob(patterns: string | readonly string[]): Matcher {
  const list: unknown = typeof patterns === 'string' ? [patterns] : patterns;
  if (!Array.isArray(list) || list.length === 0 || list.some((pattern) => typeof pattern !== 'string')) {
    throw new StorageError('INVALID_ARGUMENT', 'glob takes a pattern, or a list of one or more');
  }
  let included: TreeMatcher[] = [];
  for (const pattern of list as string[]) {
    if (pattern.startsWith('!') && !pattern.startsWith('!(')) {
      const rest = opposite(single(pattern.slice(1)));
      included = [included.length > 0 ? allOf([anyOf(included), rest]) : rest];
    } else {
      included.push(single(pattern));
    }
  }
  return anyOf(included);
}

function single(pattern: string): TreeMatcher {
  const alternatives = compileGlob(pattern);
  const prune: DirectoryTest = ({ path }) => !alternatives.some((each) => each.matchesSomeInside(path.split('/')));
  const covers: DirectoryTest = ({ path }) => alternatives.some((each) => each.matchesAllInside(path.split('/')));
  return defineMatcher(
    ({ path, type }) => {
      const segments = path.split('/');
      return alternatives.some((each) => each.matches(segments, type === 'directory'));
    },
    {
      prune: alternatives.some((each) => each.matchesAtAnyDepth) ? undefined : prune,
      covers: alternatives.some((each) => each.matchesWholeTrees) ? covers : undefined,
      roots: alternatives.map((each) => each.root),
    },
  );
}
