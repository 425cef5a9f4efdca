import { throwIfAborted } from '../core/abort.js';
import { asStorageError, ifFound, StorageError } from '../core/errors.js';
import { inLanes } from '../core/lanes.js';
import { type Location, parentPath } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { ObjectEvent, TransferOptions } from '../core/options.js';
import type { Service, TransferResult } from '../core/service.js';
import { inside, Journal } from './journal.js';
import { isLocked, listUnlocked, PLAIN, unlocked, type Workspace } from './workspace.js';

const RENAMES_AT_ONCE = 8;

/** One staged object that goes to the destination whole. */
interface Step {
  path: string;
  /** The file or link that it replaces. */
  old?: StorageObject;
}

/**
 * Merges a staged directory into a local destination, as `copy` would, wholly or not at all.
 * Each file is put in place by one rename, so it is the old or the new one at every moment.
 */
export async function install(
  fs: Service,
  workspace: Workspace,
  staged: Location,
  dest: Location,
  { signal, overwrite, compare, unsafeLinks, onObject }: TransferOptions,
): Promise<TransferResult> {
  const objects = await listUnlocked(fs, staged.href);
  const events: ObjectEvent[] = [];
  // The rehearsal decides what is skipped, and refuses links that lead out of the destination.
  const rehearsal = { ...PLAIN, signal, overwrite, compare, dryRun: true };
  const result = await fs.copy(staged.href, dest.href, { ...rehearsal, onObject: (event) => events.push(event) });
  const skipped = new Set(events.filter(({ action }) => action === 'skip').map(({ object }) => object.path));
  const { steps, merged } = await plan(fs, objects, dest, skipped, { signal, unsafeLinks });

  const aside = await workspace.reserve();
  const journal = new Journal(fs, { staged, dest, aside }, objects);
  const locked = objects.filter(isLocked);
  try {
    // What an earlier grab of the same tree left read-only must take its content again.
    for (const { path } of locked) {
      const old = merged.get(path);
      if (old && isLocked(old)) await journal.setMode(path, old.mode, unlocked(old.mode));
    }
    await inLanes(steps, RENAMES_AT_ONCE, async ({ path, old }) => {
      throwIfAborted(signal);
      await (old ? journal.replace(path, old) : journal.add(path));
    });
    for (const { path, mode } of locked.reverse()) {
      const old = merged.get(path);
      if (!old || isLocked(old)) await journal.setMode(path, unlocked(old?.mode ?? mode), old?.mode ?? mode);
    }
    for (const event of events) await onObject?.(event);
    throwIfAborted(signal);
  } catch (error) {
    if (await journal.undo()) throw error;
    const kept = (await workspace.keep()).child(aside.name);
    const { code, message } = asStorageError(error);
    throw new StorageError(code, `${message}; the files that could not be put back are in ${kept}`, { cause: error });
  }
  return result;
}

/** `objects` has each directory before its content. `merged` has those that are there already, by path. */
async function plan(
  fs: Service,
  objects: StorageObject[],
  dest: Location,
  skipped: Set<string>,
  { signal, unsafeLinks }: TransferOptions,
) {
  const steps: Step[] = [];
  const merged = new Map<string, StorageObject>();
  for (const { path, type } of objects) {
    if ((path !== '' && !merged.has(parentPath(path))) || skipped.has(path)) continue;
    const { href: url } = inside(dest, path);
    const find = (followSymlinks: boolean) => ifFound(fs.stat(url, { signal, followSymlinks }));
    const old = await find(false);
    if (!old) {
      steps.push({ path });
    } else if (type === 'directory') {
      // A second name for a directory could put a link that is kept in the way of other files.
      if (old.type === 'symlink' && path !== '' && unsafeLinks === 'keep') throw inTheWay('a link', url);
      if ((old.type === 'symlink' ? await find(true) : old)?.type !== 'directory') throw inTheWay('a file', url);
      merged.set(path, old);
    } else {
      if (old.type === 'directory') throw inTheWay('a directory', url);
      if (old.type === 'file' && old.size === undefined) throw inTheWay('a device or pipe', url);
      steps.push({ path, old });
    }
  }
  return { steps, merged };
}

function inTheWay(what: string, url: string): StorageError {
  return new StorageError('ALREADY_EXISTS', `${what} is in the way`, { url });
}
