import { ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import type { Operation } from '../call/operation.js';
import { Outcomes } from '../call/outcomes.js';
import { TaskPool } from '../call/task-pool.js';
import { listLevel, walkTree } from '../list/tree.js';
import { found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { Remover } from './remover.js';

export async function remove(operation: Operation, url: Location): Promise<void> {
  const store = await operation.side()(url);
  store.managerWith('delete', url);
  const { recursive, concurrency, continueOnError } = store.options;
  const matcher = await operation.matcher();
  const root = await findDoomed(store, url);
  if (!root) return;
  const outcomes = new Outcomes(operation, continueOnError);
  const pool = new TaskPool(operation, concurrency);
  const remover = new Remover(store, pool, outcomes, (deleted) => outcomes.report('delete', deleted));
  await pool.supervise(async () => {
    if (root.object.type !== 'directory') {
      if (!matcher || matcher(root.object)) await remover.add(root);
      return remover.finish();
    }
    // What someone else has deleted meanwhile is no failure.
    const onError = (error: StorageError, directory: typeof root) =>
      error.code === 'NOT_FOUND' ? undefined : outcomes.fail(error, directory);
    const addContent = async () => {
      for await (const each of walkTree(store, url, { matcher, onError })) {
        if (!matcher || matcher(each.object)) await remover.add({ ...each, onlyIfEmpty: matcher !== undefined });
      }
    };
    await ifFound(recursive ? addContent() : checkEmpty(store, url));
    if (!matcher && url.path !== '') await remover.add(root);
    await remover.finish();
  });
  outcomes.throwIfIncomplete();
}

/** Never goes through a link, even for a URL that ends in `/`. */
async function findDoomed(store: Store, url: Location) {
  const { directories } = store.capabilities;
  if (directories === 'none') {
    // Servers delete a whole collection without being asked twice.
    if (url.namesDirectory) store.managerWith('list', url);
    return found(url, { type: 'file' });
  }
  const at = directories === 'real' ? url.asFile() : url;
  const entry: Entry | undefined = await ifFound(store.find(at));
  return entry && !(entry.type === 'file' && url.namesDirectory) ? found(at, entry) : undefined;
}

async function checkEmpty(store: Store, at: Location): Promise<void> {
  for await (const _ of listLevel(store, at)) {
    throw new StorageError('PRECONDITION_FAILED', 'the directory is not empty; deleting it needs "recursive"');
  }
}
