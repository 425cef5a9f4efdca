import { StorageError } from '../../src/core/errors.js';
import type { Member } from './format.js';
import { stepsOf } from './paths.js';
import type { Node, Tree } from './tree.js';

const MOST_LINKS = 40;

export function notFound(): StorageError {
  return new StorageError('NOT_FOUND', 'the archive has no such entry');
}

export function isDirectory(node: Node<Pick<Member, 'type'>>): boolean {
  return (node.value?.type ?? 'directory') === 'directory';
}

/**
 * Finds `path` as a file system would: through links on the way, and through the last one under `follow`.
 * A link that leads out of the archive leads nowhere.
 */
export async function lookUp<M extends Member>(
  tree: Tree<M>,
  path: string,
  follow: boolean,
  targetOf: (link: M) => Promise<string | undefined>,
): Promise<Node<M>> {
  const stored = tree.find(path);
  if (stored && !(follow && stored.value?.type === 'symlink')) return stored;

  const trail = [tree.root];
  const ahead = stepsOf(path).reverse();
  let links = 0;
  for (let step = ahead.pop(); step !== undefined; step = ahead.pop()) {
    if (step === '' || step === '.') continue;
    if (step === '..') {
      trail.pop();
      if (trail.length === 0) throw notFound();
      continue;
    }
    const node = trail.at(-1)?.children?.get(step);
    if (!node) throw notFound();
    if (node.value?.type !== 'symlink' || (ahead.length === 0 && !follow)) {
      trail.push(node);
      continue;
    }
    if (++links > MOST_LINKS) throw new StorageError('INVALID_ARGUMENT', 'its links form a loop');
    const target = await targetOf(node.value);
    if (!target || target.startsWith('/')) throw notFound();
    for (const segment of target.split('/').reverse()) ahead.push(segment);
  }
  return trail.at(-1) ?? tree.root;
}
