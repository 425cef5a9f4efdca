import { isPlainPath } from '../../src/core/containment.js';

/** A stored name as a path: without empty or `.` segments. One that is absolute stays so. */
export function pathOf(name: string): string {
  if (!/(^|\/)\.?(\/|$)/.test(name)) return name;
  const path = name
    .split('/')
    .filter((segment) => segment !== '' && segment !== '.')
    .join('/');
  return path && name.startsWith('/') ? `/${path}` : path;
}

/** The steps down to a path. From an empty or `..` segment on, the rest is one step, so that it leads nowhere. */
export function stepsOf(path: string): string[] {
  if (path === '') return [];
  const segments = path.split('/');
  const odd = segments.findIndex((segment) => segment === '' || segment === '..');
  return odd < 0 ? segments : [...segments.slice(0, odd), segments.slice(odd).join('/')];
}

/** Whether every tool would unpack this path to the place that it seems to name. */
export function isPlain(path: string): boolean {
  return isPlainPath(path) && !/\p{Surrogate}/u.test(path);
}

export function joinPath(directory: string, name: string): string {
  return directory === '' ? name : `${directory}/${name}`;
}
