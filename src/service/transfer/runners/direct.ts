import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Conditions } from '../../../core/manager.js';
import { MIB } from '../../../core/options.js';
import { eraseNow } from '../../delete/erase.js';
import { bytesIn, type Found, found, isDirectory } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import { type Directory, isPrivate, writable } from '../directories.js';
import { copyFile, type FileCopy } from '../file/copy-file.js';
import { mayRename, renameOnServer } from '../file/server-side.js';
import { Arrival } from '../proof/arrival.js';
import type { ProvenExtras } from '../proof/extras.js';
import { removeExtras, removeStaged, removeSuperseded, SourceRemoval } from '../removal.js';
import type { SourcePair } from '../steps.js';
import { DirectoryKeeper } from './directory-keeper.js';
import { type Change, type Job, Runner } from './runner.js';

/** Changes the destination one object at a time, many at once. */
export class DirectRunner extends Runner {
  override readonly sources = this.setting.rules.isMove
    ? new SourceRemoval(this.eraser(this.setting.source, eraseNow))
    : undefined;
  readonly #directories = new DirectoryKeeper(
    this.setting.destination,
    this.setting.separation,
    this.setting.rules.isTree,
  );
  #hasBegunRemoval = false;

  protected async perform(job: Job): Promise<void> {
    const change = await this.resolve(job);
    if (change) await this.change(change);
  }

  protected async change(change: Change): Promise<void> {
    const { step, place, parent, dest } = change;
    const { report, destination, rules } = this.setting;
    if (step.action === 'update') {
      await destination.checkDirectory(parent.path);
      await dest.setAttributes(place.at, step.attributes);
      return report.updated(step.pair, place, step.attributes.mode !== undefined);
    }
    const conditions = await this.prepare(change);
    try {
      await this.#write(change, conditions);
    } catch (error) {
      const lostRace = rules.overwrite === 'never' && hasCode(error, 'ALREADY_EXISTS');
      if (!lostRace || (await dest.existing(place.at))?.type !== step.pair.source.object.type) throw error;
      await report.skipped(step.pair, place, 'exists');
    }
  }

  /** Does all that must come before a write, and gives the conditions for it. */
  protected async prepare(change: Change): Promise<Conditions | undefined> {
    const { rules, backup } = this.setting;
    await this.#directories.prepare(change.parent);
    // For one file, reading its directory is worth it only if a killed run could have left much.
    if (!rules.isTree && (change.step.pair.source.object.size ?? 0) > MIB)
      await change.dest.removeAbandoned(change.place.at.parent);
    await this.checkLink(change, { mayProbe: true });
    if (rules.overwrite === 'never') return change.dest.capabilities.ifAbsent ? { ifAbsent: true } : undefined;
    if (!backup || this.target(change).path !== change.place.path) return undefined;
    if (!rules.isTree) await this.setting.separation.prove('');
    const { place, step, source, dest } = change;
    return backup.beforeReplacing(place, { item: step.pair.source, source, dest }, rules);
  }

  /** Where the bytes go: to their place, or during a swap under another name. */
  protected target({ place }: Job): Job['place'] {
    const path = this.setting.destination.redirected(place.path);
    return path === place.path ? place : { path, at: this.setting.destination.locate(path) };
  }

  async #write(change: Change, conditions: Conditions | undefined): Promise<void> {
    const { step, place, source, dest } = change;
    const { rules, report, separation } = this.setting;
    const { source: item } = step.pair;
    const progress = report.progressOf(item);
    const needsDigests = this.sources && ((version: Found) => Arrival.needsDigests(change, version));
    const target = this.target(change);
    const copy: FileCopy = { item, source, dest, to: target.at, conditions, progress, needsDigests };
    const send = async () => {
      const isRenamed =
        rules.overwrite !== 'never' &&
        mayRename(source, dest, rules) &&
        (await renameOnServer(source, item.at, dest, copy.to));
      if (isRenamed) return undefined;
      // A rename onto the same file does no harm, so one file needs the proof only now.
      if (!rules.isTree) await separation.prove('');
      return copyFile(copy, rules);
    };
    const copied = await send().catch((error) => {
      progress.dropped();
      throw error;
    });
    const bytes = copied?.bytes ?? bytesIn(item.object);
    if (!copied) progress.reached(bytes);
    progress.finished();
    if (copied) await this.sources?.remove(await Arrival.prove(copy, copied));
    if (rules.isTree && !rules.needsBytes && item.object.type === 'file')
      this.feed.landed(item.object.path, target.path);
    this.sources?.noteMoved(item.object.path);
    await report.written(step.pair, place, bytes, copied?.hasGrown);
  }

  override async discardStaged(files: readonly Location[]): Promise<void> {
    const { store, root } = this.setting.destination;
    if (files.length > 0) await store.call(root, async (call) => store.manager.discardStaged?.(files, call));
  }

  /** A tar may give a file, and later a directory in its place. */
  async enterDirectory({ path, source, isWanted }: Directory): Promise<void> {
    if (!source || source.implied || !isWanted || (await this.feed.takeBack(source.object.path)) !== path) return;
    const { destination } = this.setting;
    const at = destination.locate(path);
    await removeSuperseded(await destination.store.for(at), at);
  }

  override leaveDirectory(directory: Directory): boolean {
    const { manager, capabilities } = this.setting.destination.store;
    if (!manager.mkdir) return false;
    this.#directories.finishLater(directory);
    // Among prefixes, only a marker can say that a directory is private.
    const isNewPrefix = capabilities.directories === 'prefixes' && !directory.dest && directory.holds === true;
    return super.leaveDirectory(directory) || (isNewPrefix && isPrivate(directory.attributes));
  }

  makeDirectory(directory: Directory): Promise<void> {
    return this.#directories.make(directory);
  }

  async beginSwap({ path, source }: SourcePair, parent: Directory): Promise<void> {
    const { destination } = this.setting;
    await this.#directories.prepare(parent);
    const staged = destination.redirect(path);
    if (!isDirectory(source)) return;
    const { mode } = source.object;
    await destination.store.mkdir(destination.locate(staged), isPrivate({ mode }) ? writable({ mode }) : {});
  }

  async removeExtras(proof: ProvenExtras, readOnly: readonly Directory[]): Promise<void> {
    const { destination, report, separation, backup } = this.setting;
    for (const directory of readOnly) await this.#directories.unlock(directory, directory.dest?.object);
    await separation.prove(proof.firstDirectory);
    this.#hasBegunRemoval = true;
    await removeExtras(proof, this.eraser(destination.store, eraseNow), backup, (extra) => {
      this.#directories.forget(extra.object.path);
      return report.deleted(extra);
    });
  }

  async endSwaps(paths: readonly string[]): Promise<void> {
    const { destination, report } = this.setting;
    for (const path of paths) {
      const subject = found(destination.locate(path), { type: 'file' }, path);
      await this.#putInPlace(destination.store, path).catch((error) => report.failed(error, subject));
    }
  }

  async #putInPlace(store: Store, path: string): Promise<void> {
    const { destination } = this.setting;
    const [staged, to] = [destination.locate(destination.redirected(path)), destination.locate(path)];
    if ((await store.existing(to)) || !(await renameOnServer(store, staged, store, to))) {
      throw new StorageError('ALREADY_EXISTS', 'what is here could not be removed, so it was not replaced', {
        url: String(to),
      });
    }
    destination.redirects.delete(path);
  }

  async finish(sourceRoot?: Location): Promise<void> {
    const { pool, report } = this.setting;
    await this.#directories.finish(
      pool,
      () => this.#removeStaged(),
      (error, subject) => report.failed(error, subject),
    );
    await this.sources?.finish(sourceRoot);
  }

  async abandon(): Promise<void> {
    const { store, redirects } = this.setting.destination;
    // Deleting begins only once all that is staged is whole, and no place may then be left empty.
    for (const path of this.#hasBegunRemoval ? [...redirects.keys()] : [])
      await this.#putInPlace(store.forCleanUp(), path).catch(() => {});
    await this.#removeStaged().catch(() => {});
    await this.#directories.lockAgain();
  }

  async #removeStaged(): Promise<void> {
    const { store, root, redirects } = this.setting.destination;
    for (const staged of redirects.values()) await removeStaged(store.forCleanUp(), root.child(staged));
    redirects.clear();
  }
}
