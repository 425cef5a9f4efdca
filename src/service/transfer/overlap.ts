import { randomBytes } from 'node:crypto';
import { isWithin } from '../../core/containment.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';
import type { Origin } from './origin.js';

/** How a transfer's two sides lie to each other. */
export interface Overlap {
  /** The source file is the destination. */
  isSameFile: boolean;
  /** Where the source is inside the destination: its path there. */
  sourcePath?: string;
}

/** Refuses a destination that is the source, or is inside it, unless a file is to be edited in place. */
export async function findOverlap(
  { store, root, isTree }: Origin,
  dest: Store,
  to: Location,
  mayEdit: boolean,
): Promise<Overlap> {
  const isLink = root.object.type === 'symlink';
  const [source, target] = await Promise.all([store.identify(root.at, !isLink), dest.identify(to, isTree || !isLink)]);
  const refuse = (reason: string) => new StorageError('INVALID_ARGUMENT', reason, { url: String(to) });
  if (source === target && mayEdit && !isTree) return { isSameFile: true };
  // A link that takes the place of its own target destroys that target.
  if (source === target || (isLink && target === (await store.identify(root.at, true).catch(() => source)))) {
    throw refuse('the source and the destination are the same');
  }
  for (let holder = root.at.container; holder && !isTree; holder = holder.container) {
    if (target !== (await (await store.for(holder)).identify(holder, true))) continue;
    throw refuse('the destination is the archive that holds the source');
  }
  // In a bucket, the key `a/b` is not inside the file `a`.
  const canHold = isTree || to.container !== undefined || store.capabilities.directories === 'real';
  if (canHold && isWithin(target, source)) throw refuse('the destination is inside the source');
  const sourcePath = isTree && isWithin(source, target) ? source.slice(target.length).replace(/^\//, '') : undefined;
  return { isSameFile: false, sourcePath };
}

/** Refuses a link of a tree that would take the place of the file which it leads to. */
export async function checkNotOwnTarget(source: Store, link: Location, dest: Store, to: Location): Promise<void> {
  if (source.manager !== dest.manager || (await dest.existing(to))?.type !== 'file') return;
  const [target, place] = await Promise.all([source.identify(link, true).catch(() => {}), dest.identify(to)]);
  if (target === place) throw new StorageError('INVALID_ARGUMENT', `this link would replace its own target, ${to}`);
}

/**
 * Refuses a move onto the same file by another name that `identify` cannot know, such as a second host name or a mount.
 * If the destination looks like the source, a file is written beside it and looked for beside the source.
 */
export async function checkNotAlias(source: Store, { at, object }: Found, dest: Store, to: Location): Promise<void> {
  const isSamePlace = source.manager === dest.manager && at.authority === to.authority && at.scheme === to.scheme;
  const { manager } = dest;
  if (isSamePlace || at.name !== to.name || at.container || !manager.write || !manager.delete) return;
  const there = await dest.existing(to).catch(() => undefined);
  const seconds = (time: Date | undefined) => time && Math.floor(time.getTime() / 1000);
  if (!there || there.size !== object.size || seconds(there.modified) !== seconds(object.modified)) return;
  const name = `.afs-probe-${randomBytes(8).toString('hex')}`;
  const probe = to.parent.child(name);
  try {
    await dest.call(probe, (call) =>
      dest.managerWith('write', probe).write(probe, new Uint8Array(), { ...call, attributes: {}, size: 0 }),
    );
    if (!(await source.existing(at.parent.child(name)).catch(() => undefined))) return;
  } finally {
    await dest.cleanUp(probe, (call) => dest.managerWith('delete', probe).delete([{ at: probe, type: 'file' }], call));
  }
  throw new StorageError('INVALID_ARGUMENT', 'the source and the destination are the same, under two names', {
    url: String(to),
  });
}
