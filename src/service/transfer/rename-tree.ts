import type { TransferResult } from '../../core/service.js';
import { Progress } from '../../stream/progress.js';
import { walkTree } from '../list/tree.js';
import { found } from '../store/found.js';
import { mayRename } from './courier.js';
import type { Plan } from './plans.js';
import { renameOnServer } from './server-side.js';

/** Moves a whole directory to a name that is free by one rename, if nothing asks for more. */
export async function renameTree({
  origin,
  target,
  rules,
  matcher,
  outcomes,
}: Plan): Promise<TransferResult | undefined> {
  const { store: source, root } = origin;
  const { rename, objects, dryRun, onProgress, onObject } = target.store.options;
  if (matcher || rename || objects || dryRun || !mayRename(source, target.store, rules)) return undefined;
  const [from, to] = [root.at.asFile(), target.root.asFile()];
  if ((await source.stat(from)).type !== 'directory' || !(await renameOnServer(source, from, target.store, to)))
    return undefined;

  const result = { files: 0, bytes: 0, skipped: 0, deleted: 0 };
  const progress = new Progress(onProgress);
  // The move is done: a directory that cannot be read only goes uncounted.
  for await (const { at, object } of walkTree(target.store, to, { onError() {} })) {
    if (object.type === 'directory') continue;
    const { path } = object;
    const size = object.type === 'file' ? (object.size ?? 0) : 0;
    result.files++;
    result.bytes += size;
    const file = progress.add(from.child(path), path, size);
    file.reached(size);
    file.finished();
    if (onObject) await outcomes.report('move', found(from.child(path), object, path), { at, path });
  }
  return result;
}
