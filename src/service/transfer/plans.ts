import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher } from '../../core/object.js';
import { meanwhile, type Sequence, toArray } from '../../core/sequences.js';
import type { TransferResult } from '../../core/service.js';
import type { TaskPool } from '../call/task-pool.js';
import { inPathOrder } from '../list/list.js';
import { found } from '../store/found.js';
import { Courier, type Route } from './courier.js';
import { Directories } from './directories.js';
import { Dispatcher } from './dispatcher.js';
import { deleteExtras } from './extras.js';
import { Inventory } from './inventory.js';
import type { Item, Origin } from './origin.js';
import { findOverlap } from './overlap.js';
import { Placement, renamed, takesFileByName } from './placement.js';
import { renameTree } from './rename-tree.js';
import { MovedSources } from './sources.js';

/** A transfer whose source is known. */
export interface Plan extends Pick<Route, 'target' | 'rules' | 'overwrite' | 'outcomes'> {
  origin: Origin;
  to: Location;
  pool: TaskPool;
  matcher: Matcher | undefined;
}

/** `name` replaces the source's own, for a file that is unpacked. */
export async function transferFile(plan: Plan, name = plan.origin.root.object.name): Promise<TransferResult> {
  const { origin, target, to } = plan;
  const dest = target.store;
  if (origin.root.object.type === 'symlink' && plan.rules.needsBytes) {
    const advice = 'name the file itself, or copy with "followSymlinks"';
    throw new StorageError('INVALID_ARGUMENT', `it is a link, which has no bytes to check, cut or modify; ${advice}`);
  }
  let place = { at: to, path: to.name };
  if (await takesFileByName(dest, to)) {
    if (name === '' || name.includes('/') || origin.root.at.namesDirectory) {
      throw new StorageError('INVALID_ARGUMENT', 'it has no name to save it under; name a file as the destination');
    }
    const path = renamed(dest.options.rename, name);
    place = { at: target.locate(path), path };
  }
  const mayEdit = plan.rules.modifiers.length > 0 && !plan.rules.isMove;
  const { isSameFile } = await findOverlap(origin, dest, place.at, mayEdit);
  const route = routeOf({ ...plan, rules: { ...plan.rules, isSameFile } });
  const courier = new Courier(route);
  await discardStaged(plan, [place.at]);
  await new Dispatcher({ ...plan, ...route, courier, pathOf: () => place.path, place: () => place }).run(origin.items);
  await commit(route);
  return courier.result;
}

export async function transferTree(plan: Plan): Promise<TransferResult> {
  const { origin, target, outcomes, pool, matcher } = plan;
  const dest = target.store;
  const { objects, rename, reproducible, delete: deletes } = dest.options;
  const { sourcePath } = await findOverlap(origin, dest, target.root, false);
  if (deletes) checkMayDelete(plan, sourcePath);
  const hasRoot = dest.capabilities.directories === 'real' && !target.isBatched;
  const rootEntry = hasRoot ? await findRoot(plan) : undefined;
  const renamedWhole = hasRoot && !rootEntry ? await renameTree(plan) : undefined;
  if (renamedWhole) return renamedWhole;

  // A scan's bodies can be had only in its own order, so it is the batch that sorts them.
  target.sorts = Boolean(reproducible && origin.store.manager.scan);
  const [inventory, items] = await listBothSides(plan);
  const route = { ...routeOf(plan), inventory };
  const courier = new Courier(route);
  const placement = new Placement(origin, target, sourcePath);
  const directories = new Directories(origin.store, target, outcomes);
  // A directory that is merged into keeps its own mode and time.
  if (!objects && !rootEntry && !inventory?.exists) await directories.add('', origin.root, !matcher, undefined);
  await discardStaged(
    plan,
    (objects ?? []).filter(({ type }) => type !== 'directory').map(({ path }) => target.locate(renamed(rename, path))),
  );

  const dispatch = { ...plan, ...route, courier, directories };
  await new Dispatcher({
    ...dispatch,
    pathOf: (item) => placement.pathOf(item),
    place: (item) => placement.place(item),
  }).run(items);
  if (deletes && inventory && outcomes.failures.length === 0) {
    courier.result.deleted = await deleteExtras(plan, inventory, (path) => directories.changed(path));
  }
  await directories.finish(pool);
  const { root } = origin;
  const mayGo = route.moved && !objects && !matcher && root.at.path !== '' && !(await isLink(origin));
  await commit(route, mayGo ? found(root.at, { type: 'directory' }) : undefined);
  return courier.result;
}

/** What the destination holds, if that matters, and the source's items. They are listed together, unless the items are sorted. */
async function listBothSides({
  origin,
  target,
  matcher,
  overwrite,
}: Plan): Promise<[Inventory | undefined, Sequence<Item>]> {
  const { store, root } = target;
  const { objects, rename, reproducible, delete: deletes } = store.options;
  const isScan = origin.store.manager.scan !== undefined;
  const items =
    reproducible && !isScan
      ? (await toArray(origin.items)).sort((a, b) => inPathOrder(a.object, b.object))
      : origin.items;
  if (!(deletes || overwrite !== 'always') || !store.manager.list || objects) return [undefined, items];
  const inventory = Inventory.take(store, root, rename ? undefined : matcher);
  // A scan cannot run ahead of its bodies.
  return isScan ? [await inventory, items] : meanwhile(inventory, items);
}

function routeOf({ origin, target, rules, overwrite, outcomes, pool }: Plan): Route {
  const moves = rules.isMove && !target.store.options.dryRun;
  const moved = moves ? new MovedSources(origin.store, pool, outcomes) : undefined;
  return { source: origin.store, target, rules, overwrite, outcomes, moved };
}

/** Within one archive, a move's deletions join the batch, so that it is one rewrite. */
async function commit({ source, target, moved }: Route, root?: Item): Promise<void> {
  if (moved && target.isBatched && source.manager === target.store.manager) {
    moved.removeIn(await target.batch(), root);
    return target.commit();
  }
  await target.commit();
  await moved?.finish(root);
}

function checkMayDelete({ target }: Plan, sourcePath: string | undefined): void {
  const { store, root } = target;
  store.managerWith('list', root);
  store.managerWith('delete', root);
  if (sourcePath === undefined && !store.options.objects) return;
  const why = sourcePath === undefined ? 'only some objects are given' : 'the source is inside the destination';
  throw new StorageError('INVALID_ARGUMENT', `option "delete" would lose data, as ${why}`, { option: 'delete' });
}

async function findRoot({ target: { store, root } }: Plan) {
  const at = root.asFile();
  const entry = await store.existing(at);
  const type = entry?.type === 'symlink' ? (await store.stat(at, true).catch(() => entry)).type : entry?.type;
  if (type === undefined || type === 'directory') return entry;
  throw new StorageError('ALREADY_EXISTS', 'a directory cannot be copied onto this file', { url: String(at) });
}

async function isLink({ store, root: { at } }: Origin): Promise<boolean> {
  if (!at.namesDirectory || !store.manager.symlink) return false;
  return (await store.existing(at.asFile()))?.type === 'symlink';
}

async function discardStaged({ target }: Plan, places: readonly Location[]): Promise<void> {
  const { store, root } = target;
  if (!store.options.discardStaged || store.options.dryRun || places.length === 0) return;
  await store.call(root, async (call) => store.manager.discardStaged?.(places, call));
}
