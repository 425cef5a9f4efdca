import { walkTree } from '../list/tree.js';
import { found, isDirectory } from '../store/found.js';
import type { Destination } from '../write/destination.js';
import { mayRename, renameOnServer } from './file/server-side.js';
import type { Report } from './report.js';
import type { Rules } from './rules.js';
import type { Source } from './source.js';

/** Moves a whole directory to a name that is free by one rename, if nothing asks for more. */
export async function renameTree(
  { store, root }: Source,
  destination: Destination,
  rules: Rules,
  report: Report,
): Promise<boolean> {
  const { rename, objects } = destination.store.options;
  if (rename || objects || rules.dest.directories !== 'real' || !mayRename(store, destination.store, rules))
    return false;
  const [from, to] = [root.at.asFile(), destination.root.asFile()];
  if ((await store.stat(from)).type !== 'directory' || !(await renameOnServer(store, from, destination.store, to)))
    return false;

  // The move is done: a directory that cannot be read only goes uncounted.
  for await (const each of walkTree(destination.store, to)) {
    if (isDirectory(each) || each.vanished) continue;
    const { path, type, size = 0 } = each.object;
    const source = found(from.child(path), each.object, path);
    const bytes = type === 'file' ? size : 0;
    const progress = report.progressOf(source);
    progress.reached(bytes);
    progress.finished();
    await report.written({ path, source }, { at: each.at, path }, bytes);
  }
  return true;
}
