// Operands under --glob.
import { type CallOptions, type Matcher, parseUrl, StorageError, type StorageObject } from '../index.js';
import { splitPattern } from '../src/core/glob-url.js';
import { type Context, flag, forEachOperand, UsageError } from './command.js';
import { asUsage, STANDARD } from './operands.js';

export const GLOB_FLAG = flag('-g, --glob', 'take *, ?, [a-z], {a,b} and ** in an operand as wildcards');

type Globbing = Context & { flags: { glob?: boolean }; options: CallOptions & { followSymlinks?: boolean } };

export function hasWildcard(url: string): boolean {
  return splitPattern(url).rest !== '';
}

export function noMatch(url: string): StorageError {
  return new StorageError('NOT_FOUND', 'nothing matches this pattern', { url });
}

/** What matches a pattern, as it is found. Unlike `fs.glob`, it fails if nothing does. */
export async function* matchesOf({ fs, call, options }: Globbing, pattern: string): AsyncIterable<StorageObject> {
  const { http, followSymlinks } = options;
  let isEmpty = true;
  for await (const object of fs.glob(pattern, { ...call, http, followSymlinks })) {
    isEmpty = false;
    yield object;
  }
  if (isEmpty) throw noMatch(pattern);
}

export async function sortedMatchesOf(context: Globbing, pattern: string): Promise<StorageObject[]> {
  const objects: StorageObject[] = [];
  for await (const object of matchesOf(context, pattern)) objects.push(object);
  return objects.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** Like `forEachOperand`. Under `--glob`, each URL stands for its matches, as in a shell. */
export async function forEachMatch(
  context: Globbing,
  urls: readonly string[],
  work: (url: string) => Promise<unknown>,
) {
  let succeeded = true;
  const each = async (pattern: string) => {
    if (!context.flags.glob || pattern === STANDARD) return work(pattern);
    const matches = (await sortedMatchesOf(context, pattern)).map(({ url }) => url);
    succeeded = (await forEachOperand(context, matches, work)) && succeeded;
  };
  return (await forEachOperand(context, urls, each)) && succeeded;
}

/** A pattern as a directory and a matcher, so that one operation can take all its matches, however many. */
interface Pattern {
  root: string;
  match: Matcher;
  hasMatched: boolean;
  /** A directory has matched, but was not taken. */
  hasPassedOver?: boolean;
}

/**
 * `undefined` for a URL with no wildcard. With `takesDirectories`, a directory that matches is taken whole.
 * What is taken must also pass `filter`.
 */
export async function patternOf(
  url: string,
  filter: Matcher | undefined,
  takesDirectories = false,
): Promise<Pattern | undefined> {
  const { literal, rest } = splitPattern(url);
  if (rest === '') return undefined;
  // To a matcher, a final slash means all that is inside.
  if (!takesDirectories && /\/[,}].*(?<=\})$/s.test(rest))
    throw new UsageError('a choice in braces that ends in / names a directory, and deleting one needs -r');
  const { and, glob } = await import('../matchers/index.js');
  const names = `/${rest.replace(/\/+$/, '')}`;
  const onlyDirectories = rest.endsWith('/');
  const named = asUsage(() => glob(!takesDirectories ? names : onlyDirectories ? `${names}/` : [names, `${names}/`]));
  const takes = (object: StorageObject) => {
    const isDirectory = object.type === 'directory';
    if (!named(object) || (onlyDirectories && !takesDirectories && !isDirectory)) return false;
    pattern.hasMatched = true;
    if (takesDirectories || !isDirectory) return true;
    pattern.hasPassedOver = true;
    return false;
  };
  const pattern: Pattern = {
    // The service refuses to delete by a path that ends in `..`, but not to choose among what is in `.`.
    root: /(^|\/)\.\.\/+$/.test(literal) && parseUrl(literal).scheme === 'file' ? `${literal}./` : literal,
    match: and(Object.assign(takes, named), ...(filter ? [filter] : [])),
    hasMatched: false,
  };
  return pattern;
}
