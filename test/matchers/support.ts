/** An object at `path`; a final slash makes it a directory. */
export function at(path, fields = {}) {
  const plain = path.replace(/\/$/, '');
  const type = plain === path ? 'file' : 'directory';
  return { url: `mem://host/${path}`, path: plain, name: plain.split('/').at(-1), type, ...fields };
}

export const picked = (matcher, paths) => paths.filter((path) => matcher(at(path)));

/** The directories above `path`, from the top, each with a final slash. */
export const ancestors = (path) =>
  [...path.replace(/\/$/, '').matchAll(/\//g)].map(({ index }) => path.slice(0, index + 1));
