import { hasCode, ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Entry, Leftover } from '../../core/manager.js';
import type { CleanResult } from '../../core/service.js';
import { isTemporaryName } from '../../core/staging-name.js';
import type { Operation } from '../call/operation.js';
import { Outcomes } from '../call/outcomes.js';
import { listLevel } from '../list/tree.js';
import { bytesIn, found } from '../store/found.js';
import type { Store } from '../store/store.js';

const DAY = 24 * 3600 * 1000;

type Fail = (error: unknown, at: Location) => Promise<void>;

/** Removes what our own writes left under `root`, if nothing has touched it for `olderThan`. */
export async function clean(operation: Operation, root: Location): Promise<CleanResult> {
  const store = await operation.side()(root);
  const { olderThan = DAY, dryRun } = store.options;
  const latest = Date.now() - olderThan;
  const outcomes = new Outcomes(operation, true);
  const result = { deleted: 0, bytes: 0 };
  const fail: Fail = (error, at) => outcomes.fail(error, found(at, { type: 'directory' }));
  for await (const leftover of await leftoversAt(store, root, fail)) {
    const { at, size, modified } = leftover;
    if (!(modified.getTime() <= latest)) continue;
    const subject = found(
      at,
      { type: 'file', size, modified },
      at.path.startsWith(root.prefix) ? at.path.slice(root.prefix.length) : at.name,
    );
    try {
      if (!dryRun) await store.call(at, (call) => leftover.discard(call));
    } catch (error) {
      await outcomes.fail(error, subject);
      continue;
    }
    result.deleted++;
    result.bytes += size ?? 0;
    await outcomes.report('delete', subject);
  }
  outcomes.throwIfIncomplete();
  return result;
}

async function leftoversAt(store: Store, root: Location, fail: Fail): Promise<Leftover[] | AsyncIterable<Leftover>> {
  const findLeftovers = store.manager.findLeftovers?.bind(store.manager);
  if (findLeftovers) return store.call(root, (call) => findLeftovers(root, call), { readOnly: true });
  // What is inside an archive was put there as data, whatever its name.
  if (store.capabilities.directories !== 'real' || root.container) {
    throw new StorageError('UNSUPPORTED', 'this store has no temporary files to clean');
  }
  await store.find(root.asDirectory());
  return temporariesIn(store, root, fail);
}

/** Walks real directories, and follows no link. */
async function* temporariesIn(store: Store, directory: Location, fail: Fail): AsyncIterable<Leftover> {
  const subdirectories: Location[] = [];
  const leftovers: Leftover[] = [];
  try {
    for await (const { at, object } of listLevel(store, directory)) {
      if (isTemporaryName(at.name)) {
        const leftover = await ifFound(describeTemporary(store, at)).catch((error) => fail(error, at));
        if (leftover) leftovers.push(leftover);
      } else if (object.type === 'directory') subdirectories.push(at);
    }
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) await fail(error, directory);
  }
  yield* leftovers;
  // A disk lists no locks.
  if (store.capabilities.local && !store.options.dryRun) await store.removeAbandoned(directory);
  for (const at of subdirectories) yield* temporariesIn(await store.for(at), at, fail);
}

/** A staging file, or a lock with all that it holds. Resolves to `undefined` if it holds a file that is not ours. */
async function describeTemporary(store: Store, top: Location): Promise<Leftover | undefined> {
  const members: (Entry & { at: Location })[] = [{ ...(await store.stat(top)), at: top }];
  for (const { at, type } of members) {
    if (type !== 'directory' && !at.name.startsWith('.afs-')) return undefined;
    if (type !== 'directory') continue;
    for await (const child of listLevel(store, at)) members.push({ ...(await store.stat(child.at)), at: child.at });
  }
  // A staging file is given its source's time before it is renamed, which only its change time shows.
  const times = members.flatMap(({ modified = new Date(), changed = modified }) => [+modified, +changed]);
  const manager = store.managerWith('delete', top);
  return {
    at: top,
    size: members.reduce((sum, member) => sum + bytesIn(member), 0),
    modified: new Date(Math.max(...times)),
    async discard(call) {
      for (const { at, type } of members.toReversed()) {
        const [failure] = await manager.delete([{ at, type }], call);
        if (failure) throw failure;
      }
    },
  };
}
