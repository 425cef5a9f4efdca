import { baseName, parentPath } from '../../core/location.js';
import type { Matcher, StorageObject } from '../../core/object.js';
import { Remover } from '../delete/remover.js';
import type { Found } from '../store/found.js';
import type { Inventory } from './inventory.js';
import type { Plan } from './plans.js';

/** Deletes what the destination has and the source lacks, but nothing that the matcher excludes. Returns the count. */
export async function deleteExtras(
  { target, matcher, pool, outcomes }: Plan,
  inventory: Inventory,
  onGone: (path: string) => void,
): Promise<number> {
  await inventory.keepAliases(matcher);
  const doomed: Found[] = [];
  const spared = new Set<string>();
  const spare = (directory: string) => {
    for (let path = directory; !spared.has(path); path = parentPath(path)) spared.add(path);
  };
  for (const extra of inventory.extras()) {
    const { object } = extra;
    const isDirectory = object.type === 'directory';
    const isExcluded = matcher && !matcher(object);
    if (isExcluded || (isDirectory && matcher?.prune?.(object)))
      spare(isDirectory ? object.path : parentPath(object.path));
    else doomed.push(extra);
  }

  let count = 0;
  const onDeleted = (extra: Found) => {
    if (extra.object.type !== 'directory') count++;
    onGone(extra.object.path);
    return outcomes.report('delete', extra);
  };
  const batch =
    target.isBatched && !target.store.options.dryRun && doomed.length > 0 ? await target.batch() : undefined;
  const remover = new Remover(target.store, pool, outcomes, onDeleted);
  for (const extra of doomed) {
    if (extra.object.type === 'directory' && spared.has(extra.object.path)) continue;
    batch?.remove(extra.at.asFile());
    await (batch ? onDeleted(extra) : remover.add({ ...extra, onlyIfEmpty: true }));
  }
  await remover.finish();
  return count;
}

/**
 * Picks the same objects as `matcher`, but prunes nothing. Under `rename`, only the path of each excluded file tells
 * where its copy is, which must not be deleted.
 */
export function withoutPruning(matcher: Matcher): Matcher {
  const isPruned = (path: string, url: string): boolean => {
    if (path === '') return false;
    const directory = { type: 'directory', path, name: baseName(path), url } as const;
    return isPruned(parentPath(path), parentUrl(url)) || Boolean(matcher.prune?.(directory));
  };
  const parentUrl = (url: string) => url.replace(/[^/]*\/?$/, '');
  return (object: StorageObject) => matcher(object) && !isPruned(parentPath(object.path), parentUrl(object.url));
}
