import type { Delegate, FileOutcome } from '../../core/delegate.js';
import { hasCode, StorageError } from '../../core/errors.js';
import { parentPath } from '../../core/location.js';
import type { Batch } from '../../core/manager.js';
import type { ObjectEvent } from '../../core/options.js';
import type { TransferResult } from '../../core/service.js';
import { Progress } from '../../stream/progress.js';
import type { Outcomes, Place } from '../call/outcomes.js';
import { ATTRIBUTES, conditionsOf, supported } from '../store/attributes.js';
import { found } from '../store/found.js';
import { holdsLinks, writeLink } from '../store/put.js';
import type { Store } from '../store/store.js';
import type { TreeTarget } from '../write/destination.js';
import { hasChanged, looksChanged } from './changes.js';
import { type CopyRules, copyFile } from './copy-file.js';
import { type Existing, existingOf, type Inventory } from './inventory.js';
import type { Item } from './origin.js';
import { checkNotAlias, checkNotOwnTarget } from './overlap.js';
import { renameOnServer } from './server-side.js';
import type { MovedSources } from './sources.js';

export interface Route {
  source: Store;
  target: TreeTarget;
  rules: CopyRules;
  overwrite: 'always' | 'never' | 'changed';
  outcomes: Outcomes;
  /** Without one, each destination is looked up when it matters. */
  inventory?: Inventory;
  /** For a move. */
  moved?: MovedSources;
}

/** Takes one file or link to its place, if it needs to go, and keeps the count. */
export class Courier {
  readonly result: TransferResult = { files: 0, bytes: 0, skipped: 0, deleted: 0 };
  readonly #progress: Progress;
  #aliasCheck: Promise<void> | undefined;
  readonly #renames: boolean;

  constructor(private readonly route: Route) {
    const { source, target, rules, overwrite } = route;
    this.#progress = new Progress(target.store.options.onProgress ?? source.options.onProgress);
    this.#renames = mayRename(source, target.store, rules) && overwrite !== 'never';
  }

  /** Why the object need not go, if that can be told with no request. */
  quickSkip(item: Item, { at: to, path }: Place): ObjectEvent['reason'] {
    const { source, target, inventory, overwrite, rules } = this.route;
    if (item.unreadable && !rules.isTree) return undefined;
    if (item.unreadable || (item.object.type === 'symlink' && !holdsLinks(target.store))) return 'unsupported';
    const existing = inventory?.file(path);
    if (!existing || overwrite === 'always') return undefined;
    if (overwrite === 'never') return 'exists';
    return looksChanged({ item, source, existing, dest: target.store, to }, rules) === false ? 'unchanged' : undefined;
  }

  async skip(item: Item, place: Place, reason: ObjectEvent['reason']): Promise<void> {
    this.result.skipped++;
    await this.route.outcomes.report('skip', item, place, { reason });
  }

  /** Resolves to whether anything was written. `turn` waits for the object's turn in a batch. */
  async deliver(item: Item, place: Place, turn: () => Promise<Batch | undefined>): Promise<boolean> {
    const { target, rules } = this.route;
    const [source, dest] = [await this.route.source.for(item.at), await target.store.for(place.at)];
    const reason = await this.#slowSkip(item, source, dest, place);
    if (reason) return this.skip(item, place, reason).then(() => false);
    if (rules.isTree) await target.checkDirectory(parentPath(place.path));
    if (rules.isTree && item.object.type === 'symlink') await checkNotOwnTarget(source, item.at, dest, place.at);
    let bytes = item.object.type === 'file' ? (item.object.size ?? 0) : 0;
    try {
      if (!dest.options.dryRun) bytes = await this.#send(item, source, dest, place, turn);
    } catch (error) {
      const lostRace = this.route.overwrite === 'never' && !target.isBatched && hasCode(error, 'ALREADY_EXISTS');
      if (!lostRace || (await dest.existing(place.at))?.type !== item.object.type) throw error;
      return this.skip(item, place, 'exists').then(() => false);
    }
    await this.#arrived(item, place, bytes);
    return true;
  }

  /** Like `deliver`, by other hands. `onHeld` is told when the destination has the file, and whether it is new. */
  async handOver(delegate: Delegate, item: Item, place: Place, onHeld: (isNew: boolean) => void): Promise<void> {
    const { source, target, rules, inventory, overwrite, outcomes } = this.route;
    if (rules.isTree) await target.checkDirectory(parentPath(place.path));
    const { compare = 'time' } = target.store.options;
    const existing = inventory?.file(place.path);
    const isDue = !existing || looksChanged({ item, source, existing, dest: target.store, to: place.at }, rules);
    const progress = this.#progress.add(item.at, item.object.path, item.object.size);
    let isDone = false;
    const reached = (bytes: number, done: boolean) => {
      if (isDone) return;
      isDone = done;
      progress.reached(bytes);
      if (done) progress.finished();
    };
    const settle = async (outcome: FileOutcome) => {
      if ('bytes' in outcome) reached(outcome.bytes, true);
      else if (!isDone) progress.dropped();
      if ('error' in outcome) return outcomes.fail(outcome.error, item, place);
      onHeld('bytes' in outcome);
      return 'bytes' in outcome ? this.#arrived(item, place, outcome.bytes) : this.skip(item, place, outcome.skipped);
    };
    await delegate.add({
      object: item.object,
      dest: { url: place.at.href, path: place.path },
      inTree: rules.isTree,
      overwrite: overwrite === 'changed' && inventory && isDue ? 'always' : overwrite,
      compare,
      reached,
      settle,
    });
  }

  async #arrived(item: Item, place: Place, bytes: number): Promise<void> {
    const { moved, outcomes, rules } = this.route;
    moved?.noteMoved(item.object.path);
    this.result.files++;
    this.result.bytes += bytes;
    await outcomes.report(rules.isMove ? 'move' : 'copy', item, place);
  }

  async #slowSkip(item: Item, source: Store, dest: Store, { at, path }: Place): Promise<ObjectEvent['reason']> {
    const { inventory, overwrite, rules } = this.route;
    if (overwrite === 'always') return undefined;
    const existing: Existing | undefined = inventory
      ? inventory.file(path)
      : await dest.existing(at).then((entry) => entry && existingOf(found(at, entry)));
    if (!existing || existing.type === 'directory') return undefined;
    if (overwrite === 'never') return 'exists';
    return (await hasChanged({ item, source, existing, dest, to: at }, rules)) ? undefined : 'unchanged';
  }

  async #send(
    item: Item,
    source: Store,
    dest: Store,
    { at: to }: Place,
    turn: () => Promise<Batch | undefined>,
  ): Promise<number> {
    const { rules, moved, overwrite, target } = this.route;
    const { type, size, path, linkTarget, modified } = item.object;
    const progress = this.#progress.add(item.at, path, type === 'file' ? size : 0);
    const conditions =
      overwrite === 'never' && dest.capabilities.ifAbsent && !target.isBatched ? { ifAbsent: true } : undefined;
    let copied = { object: item.object, bytes: type === 'file' ? (size ?? 0) : 0 };
    try {
      if (moved) this.#aliasCheck ??= checkNotAlias(source, item, dest, to);
      await this.#aliasCheck;
      if (this.#renames && source.manager === dest.manager && (await renameOnServer(source, item.at, dest, to))) {
        progress.reached(copied.bytes);
        progress.finished();
        return copied.bytes;
      }
      if (type === 'file') copied = await copyFile({ item, source, dest, to, conditions, progress, turn }, rules);
      else if (linkTarget === undefined)
        throw new StorageError('UNSUPPORTED', 'the store does not tell where this link leads');
      else {
        const terms = {
          attributes: supported(dest, { modified }),
          ...conditionsOf(dest),
          ...conditions,
          durable: rules.isMove,
        };
        await writeLink(dest, to, linkTarget, terms, await turn());
      }
    } catch (error) {
      progress.dropped();
      throw error;
    }
    progress.finished();
    await moved?.add({ at: item.at, object: copied.object }, !target.isBatched);
    return copied.bytes;
  }
}

/** A rename can neither change an object nor set conditions. */
export function mayRename(source: Store, dest: Store, rules: CopyRules): boolean {
  const { options } = dest;
  const changes =
    rules.needsBytes ||
    ATTRIBUTES.some((name) => options[name] !== undefined && dest.capabilities.attributes?.includes(name));
  const isConditional = options.ifAbsent || options.ifVersion !== undefined;
  return (
    rules.isMove && source.manager === dest.manager && source.manager.move !== undefined && !changes && !isConditional
  );
}
