import { StorageError } from './errors.js';

/** Whether one path or identity is another, or inside it. */
export function isWithin(inner: string, outer: string): boolean {
  return `${inner}/`.startsWith(outer.endsWith('/') ? outer : `${outer}/`);
}

/**
 * Refuses a stranger's link, at the relative `path`, that could lead out of its tree.
 * A `..` after a name could climb out through another link, so it may only come first.
 */
export function checkStaysInside(path: string, target: string): void {
  const segments = target.split(/[/\\]/).filter((segment) => segment !== '.' && segment !== '');
  const climbs = segments.lastIndexOf('..') + 1;
  const climbsFirst = segments.slice(0, climbs).every((segment) => segment === '..');
  if (climbsFirst && climbs < path.split('/').length && !/^([/\\]|[a-z]:)/i.test(target)) return;
  throw new StorageError(
    'INVALID_ARGUMENT',
    `this link, to ${JSON.stringify(target)}, could lead out of the destination`,
  );
}
