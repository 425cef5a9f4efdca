import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Place } from '../../call/outcomes.js';
import type { TaskPool } from '../../call/task-pool.js';
import type { Erase } from '../../delete/erase.js';
import { found } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import type { Destination } from '../../write/destination.js';
import type { Backup } from '../backup.js';
import { hasChanged } from '../compare.js';
import { decideCompared, decideFile } from '../decide.js';
import { type Directory, isMissing } from '../directories.js';
import type { Separation } from '../proof/aliases.js';
import type { Extras, ProvenExtras } from '../proof/extras.js';
import { checkNotOwnTarget } from '../proof/overlap.js';
import type { Eraser, SourceRemoval } from '../removal.js';
import type { Report } from '../report.js';
import { forcedBy, type Rules } from '../rules.js';
import type { FileStep, SourcePair, UpdateStep, WriteStep } from '../steps.js';
import { Feed } from './feed.js';

/** What every runner works with. */
export interface Setting {
  rules: Rules;
  source: Store;
  destination: Destination;
  pool: TaskPool;
  report: Report;
  separation: Separation;
  /** For a sync that deletes. */
  extras: Extras | undefined;
  backup: Backup | undefined;
}

/** A step for a file or link, and where it happens. */
export interface Job<S extends FileStep = FileStep> {
  step: S;
  place: Place;
  parent: Directory;
}

/** A job that changes the destination, with the stores whose options hold at its two ends. */
export interface Change extends Job<WriteStep | UpdateStep> {
  source: Store;
  dest: Store;
}

/** Carries steps out. Whatever finds things out is here, so that it is the same for all; what changes things is left to each kind. */
export abstract class Runner {
  /** For a move that deletes its sources. */
  readonly sources: SourceRemoval | undefined;
  /** Whether any file has proved to be gone. */
  sawVanished = false;
  protected readonly feed: Feed;

  constructor(protected readonly setting: Setting) {
    this.feed = new Feed(setting.source, setting.destination, setting.pool);
  }

  /** Resolves when the next step may be taken. */
  start(job: Job): Promise<void> {
    const { pair } = job.step;
    return this.feed.add(pair, () => this.perform(job).catch((error) => this.failed(error, pair, job.place)));
  }

  /** The listing has come to a file or link of the source, which may be the second of its path. */
  meet(path: string): void {
    this.feed.supersede(path);
  }

  /** Waits for every step that has been started. */
  drain(): Promise<void> {
    return this.setting.pool.drain();
  }

  /** Removes what a killed run left staged for these files. */
  async discardStaged(_files: readonly Location[]): Promise<void> {}

  /** A directory of the source is met, before its content. */
  abstract enterDirectory(directory: Directory): Promise<void>;
  /** Every step inside a directory has been started. Returns whether it is left to be made. */
  leaveDirectory(directory: Directory): boolean {
    const { manager } = this.setting.destination.store;
    return isMissing(directory) && (manager.mkdir ?? manager.startBatch) !== undefined;
  }

  abstract makeDirectory(directory: Directory): Promise<void>;
  /** What is written at and under the pair's path from now on must wait for what is there to be removed. */
  abstract beginSwap(pair: SourcePair, parent: Directory): Promise<void>;
  /** `readOnly` names those of their directories that must be opened first. */
  abstract removeExtras(proof: ProvenExtras, readOnly: readonly Directory[]): Promise<void>;
  /** The old objects at these paths are gone. */
  abstract endSwaps(paths: readonly string[]): Promise<void>;
  /** Makes all that was done final. A move's `sourceRoot` goes too, if it is given. */
  abstract finish(sourceRoot?: Location): Promise<void>;
  /** Takes back what is half done, after a failure. No step is under way, and it never throws. */
  abstract abandon(): Promise<void>;

  protected abstract perform(job: Job): Promise<void>;

  /** Makes the inquiries that a step asks for. Gives the change that is due, or reports the skip. */
  protected async resolve(job: Job): Promise<Change | undefined> {
    const { report, destination } = this.setting;
    const { pair } = job.step;
    const [source, dest] = [await this.setting.source.for(pair.source.at), await destination.store.for(job.place.at)];
    // It is too late for a swap. A longer base may force other attributes.
    const rules = {
      ...this.setting.rules,
      deletes: false,
      forced: dest === destination.store ? this.setting.rules.forced : forcedBy(dest),
    };
    let { step } = job;
    if (step.action === 'look') {
      const entry = await dest.existing(job.place.at);
      Object.assign(pair, { dest: entry && found(job.place.at, entry, pair.path), isUnlisted: false });
    }
    if (step.action === 'look' || (dest !== destination.store && !isSwap(step))) step = decideFile(pair, rules);
    if (step.action === 'compare' && pair.dest) {
      step = decideCompared(pair, await hasChanged({ item: pair.source, source, copy: pair.dest, dest }, rules), rules);
    }
    if (step.action === 'write' || step.action === 'update')
      return { step, place: job.place, parent: job.parent, source, dest };
    if (step.action !== 'skip') throw conflictAt(job.place);
    await report.skipped(pair, job.place, step.reason === 'excluded' ? undefined : step.reason);
    return undefined;
  }

  /** Refuses a link that would destroy what it leads to. */
  protected async checkLink(
    { step: { pair }, place, source, dest }: Change,
    { mayProbe }: { mayProbe: boolean },
  ): Promise<void> {
    if (pair.source.object.type !== 'symlink') return;
    const there = pair.isUnlisted ? await dest.existing(place.at) : pair.dest?.object;
    if (there && there.type !== 'symlink') await checkNotOwnTarget(source, pair.source.at, dest, place.at, mayProbe);
  }

  /** Reports a step's failure, or throws it. A file of a tree that a stat shows to be gone is only skipped. */
  protected async failed(error: unknown, pair: SourcePair, place: Place): Promise<void> {
    const { report, rules, source, extras } = this.setting;
    if (!rules.isTree) return report.outcomes.fail(error, pair.source, place);
    if (hasCode(error, 'UNSUPPORTED') && error.option === 'linkTarget') {
      extras?.leaveUnread(pair.path);
      return report.skipped(pair, place, 'unsupported');
    }
    const mayBeGone = !source.options.objects && hasCode(error, 'NOT_FOUND', 'SOURCE_CHANGED', 'INVALID_ARGUMENT');
    if (!mayBeGone || !(await isGone(await source.for(pair.source.at), pair)))
      return report.failed(error, pair.source, place);
    this.sawVanished = true;
    extras?.leaveAlone(pair.path);
    await report.skipped(pair, place, 'vanished');
  }

  protected eraser(store: Store, erase: Erase): Eraser {
    return { store, erase, pool: this.setting.pool, outcomes: this.setting.report.outcomes };
  }
}

export function conflictAt({ at }: Place): StorageError {
  const reason =
    'one side has a file here and the other a directory; a sync with "delete" replaces it, unless it is excluded';
  return new StorageError('ALREADY_EXISTS', reason, { url: String(at) });
}

function isSwap(step: FileStep): boolean {
  return step.action === 'write' && step.reason === 'swap';
}

async function isGone(store: Store, { source: { at, object } }: SourcePair): Promise<boolean> {
  try {
    return (await store.stat(at, object.type === 'file')).type === 'directory';
  } catch (error) {
    return hasCode(error, 'NOT_FOUND');
  }
}
