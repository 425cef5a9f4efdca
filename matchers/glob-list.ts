import { StorageError } from '../src/core/errors.js';
import type { Matcher } from '../src/core/object.js';
import { compileGlob, type GlobParser } from './glob-pattern.js';
import { allOf, anyOf, opposite } from './logic.js';
import { type DirectoryTest, defineMatcher, type TreeMatcher } from './matcher.js';

/** What `glob` does, with any parser. */
export function globWith(parse: GlobParser, patterns: string | readonly string[]): Matcher {
  const list: unknown = typeof patterns === 'string' ? [patterns] : patterns;
  if (!Array.isArray(list) || list.length === 0 || list.some((pattern) => typeof pattern !== 'string')) {
    throw new StorageError('INVALID_ARGUMENT', 'glob takes a pattern, or a list of one or more');
  }
  let included: TreeMatcher[] = [];
  for (const pattern of list as string[]) {
    if (pattern.startsWith('!') && !pattern.startsWith('!(')) {
      const rest = opposite(single(pattern.slice(1), parse));
      included = [included.length > 0 ? allOf([anyOf(included), rest]) : rest];
    } else {
      included.push(single(pattern, parse));
    }
  }
  return anyOf(included);
}

function single(pattern: string, parse: GlobParser): TreeMatcher {
  const alternatives = compileGlob(pattern, parse);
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
