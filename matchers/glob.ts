import { Minimatch } from 'minimatch';
import type { Matcher } from '../src/core/object.js';
import { globWith } from './glob-list.js';
import { MAX_ALTERNATIVES, type Part, WILDCARDS } from './glob-pattern.js';

/**
 * Picks paths that match any of the patterns. Dotfiles match, a pattern with no slash matches the name at any depth,
 * and one that ends in `/` matches a directory with all that is in it. A pattern that starts with `!` takes away from
 * those before it, or from everything if it comes first.
 */
export function glob(patterns: string | readonly string[]): Matcher {
  return globWith(parse, patterns);
}

function parse(pattern: string): Part[][] {
  const { set, globParts, globSet } = new Minimatch(pattern, {
    dot: true,
    nocomment: true,
    nonegate: true,
    platform: 'linux',
    optimizationLevel: 0,
    braceExpandMax: MAX_ALTERNATIVES + 1,
  });
  if (globSet.length > MAX_ALTERNATIVES) throw new Error(`its braces give over ${MAX_ALTERNATIVES} alternatives`);
  return set.map((row, at) => row.map<Part>((part, i) => WILDCARDS.get(globParts[at]?.[i]) ?? (part as Part)));
}
