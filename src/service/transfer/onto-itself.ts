// A copy of a file or a tree onto itself that names attributes: it sets them, and moves no bytes.
import type { Location } from '../../core/location.js';
import type { Matcher } from '../../core/object.js';
import type { TaskPool } from '../call/task-pool.js';
import { walkTree } from '../list/tree.js';
import { type Found, found, isDirectory } from '../store/found.js';
import type { Store } from '../store/store.js';
import { applyAttributes, asksForAttributes } from '../write/set-attributes.js';
import type { Report } from './report.js';

/** What has a meaning only where something is copied. */
const FOR_COPIES = ['ifAbsent', 'ifVersion', 'rename', 'objects', 'backup', 'delegate', 'followSymlinks'] as const;

export function onlySetsAttributes(source: Store, from: Location, dest: Store, to: Location): boolean {
  const isOnePlace = source.manager === dest.manager && from.asFile().href === to.asFile().href;
  if (!isOnePlace || !asksForAttributes(dest)) return false;
  // In a bucket, the key `a` and the prefix `a/` are two places.
  const mayBeTwo = from.namesDirectory !== to.namesDirectory && dest.capabilities.directories !== 'real';
  return !mayBeTwo && !FOR_COPIES.some((name) => dest.options[name]);
}

export async function setAttributesOfFiles(
  store: Store,
  root: Location,
  { matcher, pool, report }: { matcher: Matcher | undefined; pool: TaskPool; report: Report },
): Promise<void> {
  store.managerWith('setAttributes', root);
  const update = async (file: Found) => {
    if (!store.options.dryRun) await applyAttributes(store, file.at, file.object);
    report.result.files++;
    await report.outcomes.report('update', file, { at: file.at, path: file.object.path });
  };
  const top = found(root, await store.find(root));
  await pool.supervise(async () => {
    for await (const each of isDirectory(top) ? walkTree(store, root, { matcher }) : [top]) {
      if (each.failure) await report.failed(each.failure, each);
      const isFile = each === top || (each.object.type === 'file' && !each.vanished && !each.unreadable);
      if (isFile && (!matcher || matcher(each.object)))
        await pool.add(() => update(each).catch((error) => report.failed(error, each)));
    }
    await pool.drain();
  });
  report.outcomes.throwIfIncomplete();
}
