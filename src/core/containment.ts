import { StorageError } from './errors.js';

/** Whether one path or identity is another, or inside it. */
export function isWithin(inner: string, outer: string): boolean {
  return `${inner}/`.startsWith(outer.endsWith('/') ? outer : `${outer}/`);
}

/** Whether a relative path has no empty, `.` or `..` segment, and no NUL. On a disk, it then names a place in its tree. */
export function isPlainPath(path: string): boolean {
  return !/(^|\/)\.{0,2}(\/|$)|\0/.test(path);
}

/**
 * Whether a link at the relative `path` is sure to lead to a place in its tree.
 * A `..` after a name could climb out through another link, so it may only come first.
 */
export function staysInside(path: string, target: string): boolean {
  const segments = target.split(/[/\\]/).filter((segment) => segment !== '.' && segment !== '');
  const climbs = segments.lastIndexOf('..') + 1;
  const climbsFirst = segments.slice(0, climbs).every((segment) => segment === '..');
  return climbsFirst && climbs < path.split('/').length && !/^([/\\]|[a-z]:)/i.test(target);
}

/** Refuses a stranger's link that could lead out of its tree. `advice` ends the message. */
export function checkStaysInside(path: string, target: string, advice = ''): void {
  if (staysInside(path, target)) return;
  const reason = `this link, to ${JSON.stringify(target)}, could lead out of the destination${advice}`;
  throw new StorageError('INVALID_ARGUMENT', reason);
}
