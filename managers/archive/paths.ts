const DOT_SEGMENTS = /(?<=^|\/)\.(?:\/|$)/g;

/** A stored name as a path: without `.` segments or a final slash, and otherwise as it is. */
export function pathOf(name: string): string {
  const path = name.replace(DOT_SEGMENTS, '');
  let end = path.length;
  while (path[end - 1] === '/') end--;
  return path.slice(0, end);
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
  return !/(^|\/)\.{0,2}(\/|$)|\0|\p{Surrogate}/u.test(path);
}

export function joinPath(directory: string, name: string): string {
  return directory === '' ? name : `${directory}/${name}`;
}
