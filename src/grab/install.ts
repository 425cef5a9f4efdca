import { throwIfAborted } from '../core/abort.js';
import { asStorageError, ifFound, StorageError } from '../core/errors.js';
import { type Location, parentPath } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { ObjectEvent, TransferOptions } from '../core/options.js';
import type { Service, TransferResult } from '../core/service.js';
import { isLocked, listUnlocked, PLAIN, UNSTOPPABLE, type Workspace } from './workspace.js';

/** One staged object that goes to the destination whole. */
interface Step {
  path: string;
  replaces: boolean;
}

/**
 * Merges a staged directory into a local destination, as `copy` would, wholly or not at all.
 * It only renames: what is replaced waits in the workspace until all has succeeded.
 */
export async function install(
  fs: Service,
  workspace: Workspace,
  staged: Location,
  dest: Location,
  { signal, overwrite, compare, onObject }: TransferOptions,
): Promise<TransferResult> {
  const objects = await listUnlocked(fs, staged.href);
  const events: ObjectEvent[] = [];
  // The rehearsal decides what is skipped, and refuses links that lead out of the destination.
  const rehearsal = { ...PLAIN, signal, overwrite, compare, dryRun: true };
  const result = await fs.copy(staged.href, dest.href, { ...rehearsal, onObject: (event) => events.push(event) });
  const skipped = new Set(events.filter(({ action }) => action === 'skip').map(({ object }) => object.path));
  const { steps, merged } = await plan(fs, objects, dest, skipped, signal);

  const aside = await workspace.reserve();
  const done: [from: string, to: string][] = [];
  const move = (from: string, to: string) => fs.move(from, to, { ...PLAIN, ...UNSTOPPABLE });
  const rename = (from: Location, to: Location) => move(from.href, to.href).then(() => done.push([from.href, to.href]));
  try {
    for (const { path, replaces } of steps) {
      throwIfAborted(signal);
      if (replaces) await rename(inside(dest, path), inside(aside, path));
      await rename(inside(staged, path), inside(dest, path));
    }
    for (const event of events) await onObject?.(event);
  } catch (error) {
    let isRestored = true;
    for (const [from, to] of done.reverse())
      isRestored = await move(to, from).then(
        () => isRestored,
        () => false,
      );
    if (isRestored) throw error;
    workspace.isKept = true;
    const { code, message } = asStorageError(error);
    throw new StorageError(code, `${message}; the files that could not be put back are in ${aside}`, { cause: error });
  }
  for (const { path, mode } of objects.filter(isLocked).reverse()) {
    if (!merged.has(path)) await fs.create(inside(dest, path).href, { ...UNSTOPPABLE, directory: true, mode });
  }
  return result;
}

/** `objects` has each directory before its content. `merged` has the paths of those that are there already. */
async function plan(fs: Service, objects: StorageObject[], dest: Location, skipped: Set<string>, signal?: AbortSignal) {
  const steps: Step[] = [];
  const merged = new Set<string>();
  for (const { path, type } of objects) {
    if ((path !== '' && !merged.has(parentPath(path))) || skipped.has(path)) continue;
    const { href: url } = inside(dest, path);
    const find = (followSymlinks: boolean) => ifFound(fs.stat(url, { signal, followSymlinks }));
    const old = await find(false);
    if (!old) {
      steps.push({ path, replaces: false });
    } else if (type === 'directory') {
      if ((old.type === 'symlink' ? await find(true) : old)?.type !== 'directory') throw inTheWay('a file', url);
      merged.add(path);
    } else {
      if (old.type === 'directory') throw inTheWay('a directory', url);
      if (old.type === 'file' && old.size === undefined) throw inTheWay('a device or pipe', url);
      steps.push({ path, replaces: true });
    }
  }
  return { steps, merged };
}

function inside(root: Location, path: string): Location {
  return root.child(path).asFile();
}

function inTheWay(what: string, url: string): StorageError {
  return new StorageError('ALREADY_EXISTS', `${what} is in the way`, { url });
}
