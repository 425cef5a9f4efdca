import type { Location } from '../../core/location.js';
import { walkTree } from '../list/tree.js';
import { bytesIn, type Found, found, isDirectory } from '../store/found.js';
import type { Store } from '../store/store.js';
import { Destination, folded } from '../write/destination.js';
import { mayRename, renameOnServer } from './file/server-side.js';
import { Spellings } from './proof/spellings.js';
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
    const { path } = each.object;
    if (!isDirectory(each) && !each.vanished)
      await reportMoved(report, found(from.child(path), each.object, path), each.at);
  }
  return true;
}

/** Carries out a move that only gives a name another case or Unicode form, in a store that takes the two for one. */
export async function respell(
  { store, root, isTree }: Source,
  dest: Store,
  place: Location,
  rules: Rules,
  report: Report,
): Promise<boolean> {
  const [from, to] = [root.at.asFile(), place.asFile()];
  const { rename, objects, dryRun } = dest.options;
  const isTwin = from.name !== to.name && folded(from.name) === folded(to.name) && from.parent.href === to.parent.href;
  const isPlain = !rename && !objects && (isTree || !place.namesDirectory) && mayRename(store, dest, rules);
  if (!isTwin || !isPlain || rules.dest.directories !== 'real') return false;
  if (!(await new Spellings(new Destination(dest, to.parent)).areOne(from.name, to.name))) return false;
  if (!dryRun && !(await renameOnServer(store, from, dest, to))) return false;

  if (!isTree) await reportMoved(report, root, to);
  for await (const each of isTree ? walkTree(store, from) : [])
    if (!isDirectory(each) && !each.vanished) await reportMoved(report, each, to.child(each.object.path));
  return true;
}

async function reportMoved(report: Report, source: Found, at: Location): Promise<void> {
  const { path } = source.object;
  const bytes = bytesIn(source.object);
  const progress = report.progressOf(source);
  progress.reached(bytes);
  progress.finished();
  await report.written({ path, source }, { at, path }, bytes);
}
