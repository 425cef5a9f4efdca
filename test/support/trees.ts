import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempDir } from './files.js';

/** Makes a tree on disk without the service: a path that ends in `/` is a directory, and `-> x` is a link. */
export function diskTree(files, root = tempDir()) {
  for (const [path, content] of Object.entries(files)) {
    const full = join(root, path);
    mkdirSync(path.endsWith('/') ? full : dirname(full), { recursive: true });
    if (typeof content === 'string' && content.startsWith('-> ')) symlinkSync(content.slice(3), full);
    else if (!path.endsWith('/')) writeFileSync(full, content);
  }
  return root;
}

/** Reads a tree in the same form. Only empty directories are named. */
export function readTree(root, prefix = '') {
  const names = readdirSync(join(root, prefix));
  const tree = names.length === 0 && prefix ? { [prefix]: '' } : {};
  for (const name of names) {
    const full = join(root, prefix, name);
    const stats = lstatSync(full);
    if (stats.isDirectory()) Object.assign(tree, readTree(root, `${prefix}${name}/`));
    else tree[prefix + name] = stats.isSymbolicLink() ? `-> ${readlinkSync(full)}` : readFileSync(full, 'utf8');
  }
  return tree;
}
