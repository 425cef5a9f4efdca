import { hasCode, ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Url } from '../../core/parse-url.js';
import { checkClimbs } from '../call/climbs.js';
import type { Operation } from '../call/operation.js';
import { Outcomes } from '../call/outcomes.js';
import { TaskPool } from '../call/task-pool.js';
import { listLevel, walkTree } from '../list/tree.js';
import { type Found, found, isDirectory } from '../store/found.js';
import type { Store } from '../store/store.js';
import { eraseNothing, eraseNow } from './erase.js';
import { Remover } from './remover.js';

const FINAL_DOTS = process.platform === 'win32' ? /(?:^|[/\\])(\.\.?)[/\\]*$/ : /(?:^|\/)(\.\.?)\/*$/;

/** `words` is the URL as the user wrote it. */
export async function remove(operation: Operation, url: Location, words: Url): Promise<void> {
  const store = await operation.side()(url);
  store.managerWith('delete', url);
  const { recursive, concurrency, continueOnError, dryRun } = store.options;
  const matcher = await operation.matcher();
  checkNamesItself(store, words, matcher !== undefined);
  await checkClimbs(store, url, words, { mustExist: true });
  await operation.awaitTurn({ store, at: url });
  const root = await (matcher ? findToFilter(store, url) : findToDelete(store, url));
  if (!root) return warnOfMissingBucket(store, url);
  const outcomes = new Outcomes(operation, continueOnError);
  const pool = new TaskPool(operation, concurrency);
  const report = (deleted: Found) => outcomes.report('delete', deleted);
  const remover = new Remover(store, dryRun ? eraseNothing : eraseNow, pool, outcomes, report);
  const addContent = async () => {
    for await (const each of walkTree(store, url, { matcher })) {
      // What someone else has deleted meanwhile is no failure.
      if (each.vanished || hasCode(each.failure, 'NOT_FOUND')) continue;
      if (each.failure) await outcomes.fail(each.failure, each);
      if (!matcher || matcher(each.object)) await remover.add({ ...each, onlyIfEmpty: matcher !== undefined });
    }
  };
  await pool.supervise(async () => {
    if (isDirectory(root)) {
      await ifFound(recursive ? addContent() : checkEmpty(store, url));
      if (!matcher && url.path !== '') await remover.add(root);
    } else if (!matcher || matcher(root.object)) await remover.add(root);
    await remover.finish();
  });
  outcomes.throwIfIncomplete();
}

/** Missing is success, but a purge of a mistyped bucket must not look as if it had worked. */
async function warnOfMissingBucket(store: Store, url: Location): Promise<void> {
  if (store.capabilities.directories !== 'prefixes') return;
  await store.page(url.asDirectory(), { deep: true, limit: 1 }).catch((error) => {
    if (hasCode(error, 'NOT_FOUND')) process.emitWarning(`${url}: nothing was deleted, as the bucket does not exist`);
    else if (!hasCode(error, 'PERMISSION_DENIED')) throw error;
  });
}

/** As `rm` does. A shell makes `dir/..` of `dir/.*`. In a bucket, dots are names like any other. */
function checkNamesItself({ capabilities }: Store, words: Url, isFiltered: boolean): void {
  const dots = FINAL_DOTS.exec(String(words).replace(/%2e/gi, '.'))?.[1];
  if (capabilities.directories === 'prefixes' || !dots || (dots === '.' && isFiltered)) return;
  throw new StorageError(
    'INVALID_ARGUMENT',
    'a path that ends in "." or ".." is not deleted; name the directory itself',
  );
}

/** Never goes through a link, even for a URL that ends in `/`. */
async function findToDelete(store: Store, url: Location): Promise<Found | undefined> {
  const { directories } = store.capabilities;
  if (directories === 'none') {
    // Servers delete a whole collection without being asked twice.
    if (url.namesDirectory) store.managerWith('list', url);
    return found(url, { type: 'file' });
  }
  const at = directories === 'real' ? url.asFile() : url;
  const entry = await ifFound(store.find(at));
  return entry && !(entry.type === 'file' && url.namesDirectory) ? found(at, entry) : undefined;
}

/** A matcher picks among what `list` shows for the same URL, and sees it as `list` describes it. */
async function findToFilter(store: Store, url: Location): Promise<Found | undefined> {
  if (store.capabilities.directories === 'none' && url.namesDirectory) store.managerWith('list', url);
  const entry = await ifFound(store.find(url));
  if (entry?.type === 'symlink' && (await store.stat(url, true).catch(() => entry)).type === 'directory') {
    const advice = 'end it with "/" to choose among the files there, or leave the filter out to delete the link';
    throw new StorageError('INVALID_ARGUMENT', `this is a link to a directory; ${advice}`);
  }
  return entry && found(url, entry);
}

async function checkEmpty(store: Store, at: Location): Promise<void> {
  for await (const _ of listLevel(store, at)) {
    throw new StorageError('PRECONDITION_FAILED', 'the directory is not empty; deleting it needs "recursive" (-r)');
  }
}
