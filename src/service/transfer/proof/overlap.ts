// How two places lie to each other, as far as their stores can tell by name.
import { isWithin } from '../../../core/containment.js';
import { StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import { type Found, isDirectory } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import { isOneDirectory, nearestDirectory, resolved } from './probe.js';

export interface Overlap {
  /** The source file is the destination. */
  isSameFile?: boolean;
  /** Where the source is inside the destination: its path there. */
  sourcePath?: string;
}

export interface OverlapTerms {
  /** A file may be its own destination. */
  mayEdit?: boolean;
  /** A probe may be written, to tell apart two accounts that use the same names. */
  mayProbe: boolean;
}

/** Refuses a destination that is the source, or is inside it. */
export async function findOverlap(
  store: Store,
  root: Found,
  dest: Store,
  to: Location,
  terms: OverlapTerms,
): Promise<Overlap> {
  const [isTree, isLink] = [isDirectory(root), root.object.type === 'symlink'];
  const [source, target] = await Promise.all([store.identify(root.at, !isLink), dest.identify(to, !isLink)]);
  const refuse = (reason: string) => new StorageError('INVALID_ARGUMENT', reason, { url: String(to) });
  if (source === target && terms.mayEdit) return { isSameFile: true };
  const overlaps = isWithin(target, source) || isWithin(source, target);
  if (overlaps && terms.mayProbe && (await onlyLookAlike(store, root.at, dest, isTree ? to : to.parent))) return {};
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
  if (!isTree || !isWithin(source, target)) return {};
  // Nothing may land on the archive that is being read, either.
  let outer = source;
  for (let holder = root.at.container; holder; holder = holder.container) {
    const identity = await (await store.for(holder)).identify(holder, true);
    if (isWithin(identity, target)) outer = identity;
  }
  return { sourcePath: outer.slice(target.length).replace(/^\//, '') };
}

/** Two accounts on one server may each have a root of their own. False unless a probe shows that. */
async function onlyLookAlike(source: Store, from: Location, dest: Store, directory: Location): Promise<boolean> {
  const userOf = ({ authority }: Location) => /^[^:]*(?=.*@)/.exec(authority)?.[0];
  const isOneAccount = source.manager === dest.manager && userOf(from) === userOf(directory);
  if (
    isOneAccount ||
    source.hasNoAliases ||
    source.capabilities.local ||
    !dest.manager.list ||
    from.container ||
    directory.container
  )
    return false;
  try {
    const at = await resolved(dest, await nearestDirectory(dest, directory));
    return !(await isOneDirectory(dest, at, source, [from.withPath(at.path)], { needsAnswer: true }));
  } catch {
    return false;
  }
}

/** Refuses a link that would take the place of the file which it leads to, or of a directory that holds it. */
export async function checkNotOwnTarget(
  source: Store,
  link: Location,
  dest: Store,
  to: Location,
  mayProbe: boolean,
): Promise<void> {
  const [target, place] = await Promise.all([source.identify(link, true).catch(() => {}), dest.identify(to)]);
  if (target === undefined) return;
  let isOwnTarget = isWithin(target, place);
  if (
    !isOwnTarget &&
    mayProbe &&
    !(source.hasNoAliases && dest.hasNoAliases) &&
    !link.container &&
    !to.container &&
    `${target}/`.includes(`/${to.name}/`)
  ) {
    const holders: Location[] = [];
    for (let at = await resolved(source, link); at.path !== ''; at = at.parent)
      if (at.name === to.name) holders.push(at.parent);
    isOwnTarget = await isOneDirectory(dest, to.parent, source, holders);
  }
  if (isOwnTarget) throw new StorageError('INVALID_ARGUMENT', `this link would replace its own target, ${to}`);
}
