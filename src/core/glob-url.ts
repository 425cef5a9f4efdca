import { StorageError } from './errors.js';

/** What comes before a URL's path, or before the path inside its innermost archive. */
const BEFORE_PATH = /^(?:.*\/(?:zip|tar):\/\/|[a-z][a-z0-9+.-]+:\/\/[^/]*\/?)/is;
const WILDCARD = /[*?[{\\]|[+@!]\(/;

/** A pattern, cut before the segment that has its first wildcard. With none, all of it is `literal`. */
export function splitPattern(pattern: string): { literal: string; rest: string } {
  if (typeof pattern !== 'string' || pattern === '') {
    throw new StorageError('INVALID_ARGUMENT', 'glob() takes a pattern, such as "s3://logs/2026/*/*.gz"', {
      operation: 'glob',
    });
  }
  const text = process.platform === 'win32' && !pattern.includes('://') ? pattern.replaceAll('\\', '/') : pattern;
  const pathStart = BEFORE_PATH.exec(text)?.[0].length ?? 0;
  const wildcard = text.slice(pathStart).search(WILDCARD);
  const cut = wildcard < 0 ? text.length : text.lastIndexOf('/', pathStart + wildcard) + 1;
  return { literal: text.slice(0, cut) || './', rest: text.slice(cut) };
}

/** The text that every match of a pattern starts with. */
export function literalStart(pattern: string): string {
  return pattern.split(WILDCARD, 1)[0] as string;
}
