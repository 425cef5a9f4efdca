import { glob } from '../../matchers/glob.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { callback, either, listOf, oneOf, rule, type SchemaOf } from '../../src/core/schema.js';
import { slashed } from '../../src/core/windows-paths.js';
import { type Aim, OPERATIONS, type StorageOperation } from './types.js';

const INSIDE_ARCHIVE = /\/(zip|tar):\/\/(localhost(?=\/|$))?\/?/g;
const HAS_SCHEME = /^[a-z][a-z0-9+.-]+:\/\//i;

export const aimSchema: SchemaOf<Aim> = {
  operation: either(oneOf(...OPERATIONS), listOf(oneOf(...OPERATIONS))),
  url: either(
    rule('a URL or a glob', (value) => value instanceof URL || (typeof value === 'string' && value !== '')),
    callback,
  ),
};

export function operationsOf({ operation = OPERATIONS }: Aim): readonly StorageOperation[] {
  return typeof operation === 'string' ? [operation] : operation;
}

/**
 * Only a pattern that leads into an archive matches what is in one. Any other would strike an entry ahead of the
 * archive's own file, where the retries are.
 */
export function urlTest(url: Aim['url']): (at: Location) => boolean {
  if (url === undefined) return (at) => !at.container;
  if (typeof url === 'function') return (at) => Boolean(url(String(at)));
  const isFloating = typeof url === 'string' && (url.startsWith('**') || !slashed(url).includes('/'));
  const exact = isFloating ? undefined : parsedIfPossible(url);
  const literal = exact ? textOf(exact) : url;
  const matches = url instanceof URL ? undefined : glob(patternOf(url, isFloating ? undefined : exact));
  const isInside = String(url).search(INSIDE_ARCHIVE) >= 0;
  return (at) => {
    if (Boolean(at.container) !== isInside) return false;
    const path = textOf(at);
    const isExact = path === literal || (exact?.namesDirectory && path.startsWith(`${literal}/`));
    if (isExact) return !exact?.query || exact.query === at.query;
    if (isFloating && at.name === url) return true;
    return matches?.({ url: '', name: at.name, path, type: at.namesDirectory ? 'directory' : 'file' }) ?? false;
  };
}

/** A glob need not be a URL, as when its port is `*`. */
function parsedIfPossible(url: string | URL): Location | undefined {
  try {
    return parseUrl(url);
  } catch (error) {
    if (typeof url === 'string' && /[*?[{]/.test(url)) return undefined;
    throw error;
  }
}

/** A location as a path that a glob can match: with no user, query or final slash. */
function textOf({ scheme, authority, path, container }: Location): string {
  if (container) return withoutSlash(`${textOf(container)}/${scheme}:/${path}`);
  const host = authority.replace(/^.*@/, '');
  return withoutSlash(`${scheme}:/${host && `${host}/`}${path}`);
}

/** The same form for a glob. That of a web URL is taken as written, as parsing would encode it. */
function patternOf(written: string, parsed: Location | undefined): string {
  if (parsed && !/^https?:/i.test(written)) return textOf(parsed) + (parsed.namesDirectory ? '/' : '');
  const flat = written.replace(INSIDE_ARCHIVE, '/$1:/');
  return HAS_SCHEME.test(flat) ? flat.replace(/:\/\/([^/]*@)?/, ':/') : flat;
}
