import { isWithin } from '../src/core/containment.js';
import type { StorageObject } from '../src/core/object.js';
import { type DirectoryTest, defineMatcher, type TreeMatcher } from './matcher.js';

export function allOf(matchers: readonly TreeMatcher[]): TreeMatcher {
  const rooted = matchers.flatMap(({ roots }) => (roots ? [roots] : []));
  return defineMatcher((object) => matchers.every((matcher) => matcher(object)), {
    prune: some(matchers.map(pruneOf)),
    covers: every(matchers.map(({ covers }) => covers)),
    roots: rooted.length > 0 ? rooted.reduce(intersect) : undefined,
  });
}

export function anyOf(matchers: readonly TreeMatcher[]): TreeMatcher {
  return defineMatcher((object) => matchers.some((matcher) => matcher(object)), {
    prune: every(matchers.map(pruneOf)),
    covers: some(matchers.map(({ covers }) => covers)),
    roots: matchers.flatMap(({ roots }) => roots ?? ['']),
  });
}

export function opposite(matcher: TreeMatcher): TreeMatcher {
  return defineMatcher((object) => !matcher(object), { prune: matcher.covers, covers: pruneOf(matcher) });
}

/** A user's matcher may give `roots` alone, which prunes as well. */
function pruneOf(matcher: TreeMatcher): DirectoryTest | undefined {
  const { prune, roots } = matcher;
  if (prune) return prune.bind(matcher);
  return roots && (({ path }: StorageObject) => !roots.some((root) => overlap(path, root)));
}

function overlap(a: string, b: string): boolean {
  return a === '' || b === '' || isWithin(a, b) || isWithin(b, a);
}

function intersect(left: readonly string[], right: readonly string[]): string[] {
  return left.flatMap((a) => right.filter((b) => overlap(a, b)).map((b) => (a.length > b.length ? a : b)));
}

function some(tests: (DirectoryTest | undefined)[]): DirectoryTest | undefined {
  return tests.some(Boolean) ? (directory) => tests.some((test) => test?.(directory)) : undefined;
}

function every(tests: (DirectoryTest | undefined)[]): DirectoryTest | undefined {
  return tests.every(Boolean) ? (directory) => tests.every((test) => test?.(directory)) : undefined;
}
