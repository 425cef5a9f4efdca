import { asStorageError, ifFound, locate, StorageError } from '../../core/errors.js';
import type { Call, Target } from '../../core/manager.js';
import type { Description } from '../../core/object.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';

/** Something to delete. */
export interface Doomed extends Found {
  /** Delete it only while it is what `object` describes. */
  exactly?: boolean;
  /** A directory that stays, without an error, if something is left in it. */
  onlyIfEmpty?: boolean;
}

/** Deletes one batch, and gives an error for each object that stays. */
export type Erase = (store: Store, batch: readonly Doomed[]) => Promise<Map<Doomed, StorageError>>;

export const eraseNothing: Erase = async () => new Map();

/** One call, repeated for the targets that may yet go. */
export const eraseNow: Erase = async (store, batch) => {
  const failures = new Map<Doomed, StorageError>();
  let left = batch;
  const [{ at }] = batch as [Doomed];
  try {
    const manager = store.managerWith('delete', at);
    const request = async (call: Call) => {
      // On every try: a newer version may have come during the wait.
      for (const doomed of left) {
        if (!needsOwnCheck(store, doomed) || (await isAsDescribed(store, doomed, call))) continue;
        failures.set(doomed, changedSinceCopy(doomed));
        left = left.filter((other) => other !== doomed);
      }
      if (left.length === 0) return;
      const targets = left.map(toTarget);
      const errors = await manager.delete(targets, call);
      const byUrl = new Map(errors.map((error) => [error.url, error]));
      const failed = errors.length === 0 ? [] : targets.map((target) => byUrl.get(String(target.at)));
      // An error that names no target could be about any of them.
      const named = new Set(failed);
      const stray = errors.find((error) => !named.has(error));
      if (stray) throw stray;
      for (const [index, doomed] of left.entries()) {
        const error = failed[index];
        if (error) failures.set(doomed, error);
        else failures.delete(doomed);
      }
      left = left.filter((doomed) => failures.get(doomed)?.retryable);
      if (left[0]) throw failures.get(left[0]);
    };
    await store.call(at, request, { name: 'delete' });
  } catch (error) {
    for (const doomed of left) failures.set(doomed, failures.get(doomed) ?? locate(asStorageError(error), doomed.at));
  }
  return failures;
};

export function changedSinceCopy({ at }: Found): StorageError {
  return new StorageError('SOURCE_CHANGED', 'it changed after it was copied, so it was not deleted', {
    url: String(at),
  });
}

function needsOwnCheck({ capabilities }: Store, doomed: Doomed): boolean {
  return Boolean(doomed.exactly) && (!capabilities.conditionalDelete || versionOf(doomed) === undefined);
}

async function isAsDescribed({ manager }: Store, { at, object }: Doomed, call: Call): Promise<boolean> {
  const now = await ifFound(manager.stat(at, call));
  return !now || isSame(now, object);
}

function isSame(now: Description, then: Description): boolean {
  if (now.type !== then.type) return false;
  if (then.type === 'symlink') return now.linkTarget === then.linkTarget;
  if (now.version !== undefined && then.version !== undefined) return now.version === then.version;
  return now.size === then.size && now.modified?.getTime() === then.modified?.getTime();
}

/** A link has no version for the store to compare. */
function versionOf({ exactly, object }: Doomed): string | undefined {
  return exactly && object.type === 'file' ? object.version : undefined;
}

function toTarget(doomed: Doomed): Target {
  const { at, object } = doomed;
  return { at: object.type === 'directory' ? at.asDirectory() : at, type: object.type, version: versionOf(doomed) };
}
