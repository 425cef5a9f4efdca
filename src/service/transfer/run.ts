// Takes the pairs of a transfer through `decide` to the runner, in an order that is safe.
import { hasCode, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher } from '../../core/object.js';
import type { Place } from '../call/outcomes.js';
import { type Found, found, isDirectory } from '../store/found.js';
import { canName, decide } from './decide.js';
import { type Directory, isMissing, isReadOnly, OpenDirectories } from './directories.js';
import type { Listings } from './listings.js';
import { mayBeInUse } from './litter.js';
import { Postponed } from './postponed.js';
import { conflictAt, type Runner, type Setting } from './runners/runner.js';
import type { DirectoryStep, ExtraStep, FileStep, Pair, SourcePair } from './steps.js';

export interface Course extends Setting {
  runner: Runner;
  root: Directory;
  matcher: Matcher | undefined;
  /** Gives a file or link its place, or refuses it. */
  place(pair: SourcePair): Place;
}

/** One pass over the pairs, and what must wait for its end. */
export class Run {
  readonly #directories: OpenDirectories;
  readonly #postponed: Postponed;
  /** The paths where a file and a directory change places. */
  readonly #swaps = new Set<string>();
  /** Directories that no write will make. */
  readonly #toMake: Directory[] = [];
  /** Read-only directories that extras are to be deleted from. */
  readonly #readOnly: Directory[] = [];
  /** Extra directories that could not be listed, and so cannot be deleted. */
  readonly #unreadable: Found[] = [];

  constructor(private readonly course: Course) {
    this.#directories = new OpenDirectories(course.root);
    this.#postponed = new Postponed(course, course.runner);
  }

  /** Copies and updates. Links come last, so that no file is written through one. */
  async write({ pairs, isNested }: Pick<Listings, 'pairs' | 'isNested'>): Promise<void> {
    const { runner, report, root, pool } = this.course;
    await runner.enterDirectory(root);
    for await (const pair of pairs) {
      if (isNested) for (const left of this.#directories.leaveFor(pair.path)) await this.#leave(left);
      try {
        await this.#take(pair);
      } catch (error) {
        await report.failed(error, (pair.source ?? pair.dest) as Found);
      }
    }
    for (const left of this.#directories.leaveAll()) await this.#leave(left);
    await this.#postponed.start();
    await runner.drain();
    for (const directory of this.#toMake) await pool.add(() => this.#make(directory));
    await pool.drain();
  }

  /** Deletes the extras if all else has succeeded, and makes everything final. A move's `sourceRoot` goes too. */
  async finish(sourceRoot?: Location): Promise<void> {
    const { runner, report, extras, destination, separation } = this.course;
    const { outcomes } = report;
    const mayHideSource = separation.mayHideSource && this.#unreadable.length > 0;
    let refusal: unknown;
    if (extras && outcomes.failures.length === 0 && !mayHideSource) {
      const proof = await extras.prove(destination.store.options.maxDelete).catch((error) => {
        if (error !== extras.doubt && !hasCode(error, 'LIMIT_EXCEEDED')) throw error;
        refusal = error;
      });
      if (proof) await runner.removeExtras(proof, this.#readOnly);
      const due = [...this.#swaps].filter((path) => !extras.isLeftAlone(path));
      if (proof) await runner.endSwaps(due);
    }
    for (const directory of this.#unreadable) await outcomes.goOnPast(directory.failure as StorageError, directory);
    await runner.finish(sourceRoot);
    if (refusal) throw refusal;
  }

  async #take(pair: Pair): Promise<void> {
    const { rules, matcher, extras, separation, runner } = this.course;
    const { source, dest } = pair;
    if (source) {
      if (!isDirectory(source)) runner.meet(source.object.path);
      this.#postponed.meet(source);
      separation.noticeSource(source.object.path);
      source.excluded = matcher && !matcher(source.object);
      if (isDirectory(source) && !(await this.#isCarried(pair as SourcePair))) return;
    }
    const mayBeExtra = extras && dest && (!source || isDirectory(source) !== isDirectory(dest));
    if (mayBeExtra) dest.excluded = (matcher && !matcher(dest.object)) || (!dest.at.container && mayBeInUse(dest));
    if (pair.obstacle && !source?.excluded && rules.dest.directories === 'real')
      await this.#takeObstacle(pair as SourcePair, pair.obstacle);
    const parent = rules.isTree ? this.#directories.holding(pair.path) : this.course.root;
    pair.isUnlisted ||= parent.isUnlisted;
    await extras?.notice(pair);

    const step = decide(pair, rules);
    switch (step.action) {
      case 'remove':
      case 'keep':
        return this.#takeExtra(step, parent);
      case 'directory':
        return this.#takeDirectory(step, parent);
      default:
        return this.#takeFile(step, parent);
    }
  }

  /** Under `rename`, no directory of the source meets the file that is in a parent's way, so one is made up. */
  async #takeObstacle({ source }: SourcePair, dest: Found): Promise<void> {
    const { rules, matcher } = this.course;
    const { path } = dest.object;
    if (this.#swaps.has(path) || this.#directories.at(path).isBlocked) return;
    dest.excluded = matcher && !matcher(dest.object);
    const step = decide({ path, source: found(source.at.parent, { type: 'directory' }, path), dest }, rules);
    if (step.action === 'directory') await this.#takeDirectory(step, this.#directories.holding(path));
    else this.#directories.at(path).isBlocked = true;
  }

  async #takeFile(step: FileStep, parent: Directory): Promise<void> {
    const { report, extras } = this.course;
    const { pair } = step;
    const isThere = pair.dest !== undefined && !isDirectory(pair.dest);
    parent.holds ||= isThere;
    if (step.action === 'skip' && step.reason === 'excluded') return;
    const place = this.course.place(pair);
    if (step.action === 'conflict' && isDirectory(pair.source)) this.#directories.at(pair.path).isBlocked = true;
    const isBlocked = step.action === 'conflict' || (step.action === 'write' && parent.isBlocked);
    if (isBlocked) return report.failed(conflictAt(place), pair.source, place);
    if (step.action === 'skip' && step.reason !== 'excluded') {
      if (step.reason !== 'exists' && step.reason !== 'unchanged') extras?.leaveUnread(pair.path);
      this.course.runner.sawVanished ||= pair.source.vanished === true;
      return report.skipped(pair, place, step.reason);
    }
    if (pair.source.body) this.#directories.supersede(pair.path);
    parent.holds = true;
    parent.isTouched ||= step.action === 'write';
    parent.isInDoubt ||= step.action === 'look' || step.action === 'compare';
    if (step.action === 'write' && step.reason === 'swap') await this.#beginSwap(pair, parent);
    await this.#postponed.startOrHold({ step, place, parent });
  }

  /** Whether a directory of the source gets one at the destination. It also reports one that could not be listed. */
  async #isCarried(pair: SourcePair): Promise<boolean> {
    const { destination, runner, report, extras } = this.course;
    const { source, path } = pair;
    const { manager, options } = destination.store;
    if (source.unreadable || !(options.rename || canName(path, this.course.rules))) {
      extras?.leaveUnread(path);
      if (!source.excluded) await report.skipped(pair, undefined, 'unsupported');
      return false;
    }
    if (source.failure) {
      if (!hasCode(source.failure, 'NOT_FOUND')) throw source.failure;
      extras?.leaveUnread(path);
      runner.sawVanished = true;
      await report.skipped(pair, undefined, 'vanished');
      return false;
    }
    // `rename` is for files, which make the parents that they need. A marker such as `a//` names no directory on a disk.
    const isCarried = !options.rename && path !== '' && destination.canHold(path);
    runner.sources?.noteDirectory(
      source,
      isCarried && !source.excluded && (manager.mkdir ?? manager.startBatch) !== undefined,
    );
    return isCarried;
  }

  async #takeDirectory({ pair, reason, attributes }: DirectoryStep, parent: Directory): Promise<void> {
    const { runner, report, destination } = this.course;
    const { path, source, dest } = pair;
    const directory = this.#directories.at(path);
    const isThrough = dest?.object.type === 'symlink' && reason !== 'swap';
    Object.assign(directory, {
      source,
      attributes,
      dest: dest && (isDirectory(dest) || isThrough) ? dest : undefined,
      isWanted: reason !== 'excluded',
      isBlocked:
        parent.isBlocked ||
        (reason === 'excluded' && dest?.object.type === 'file' && this.course.rules.dest.directories === 'real'),
      isStale: reason === 'changed',
      isUnlisted: pair.isUnlisted || isThrough || dest?.failure !== undefined,
    });
    if (dest?.failure && !source.pruned) await report.failed(dest.failure, source);
    if (reason === 'swap') await this.#beginSwap(pair, parent);
    else if (isThrough && directory.isWanted) await destination.checkDirectory(path);
    await runner.enterDirectory(directory);
    if (reason !== 'changed') return;
    const hasNewMode =
      attributes.mode !== undefined && dest?.object.mode !== undefined && attributes.mode !== dest.object.mode;
    await report.updated(pair, this.#placeOf(directory), hasNewMode);
  }

  async #takeExtra({ action, pair: { path, dest } }: ExtraStep, parent: Directory): Promise<void> {
    const { extras } = this.course;
    if (isDirectory(dest)) {
      Object.assign(this.#directories.at(path), { dest, isDoomed: action === 'remove' });
      if (extras && dest.failure && !dest.excluded) this.#unreadable.push(dest);
    } else if (action === 'keep') {
      parent.holds = true;
    } else {
      parent.isTouched = parent.isThinned = true;
      await extras?.propose(dest);
    }
  }

  async #beginSwap(pair: SourcePair, parent: Directory): Promise<void> {
    await this.course.runner.beginSwap(pair, parent);
    await this.course.report.swapping(pair);
    this.#swaps.add(pair.path);
  }

  async #leave(directory: Directory): Promise<void> {
    const { runner, report, extras } = this.course;
    const { path, source, dest, holds, isDoomed, isThinned } = directory;
    if (isThinned && isReadOnly(dest?.object)) this.#readOnly.push(directory);
    if (isDoomed && dest) {
      if (!holds) return extras?.propose(dest, !isThinned);
      const reason = 'the source has a file here, but this directory holds something that may not be deleted';
      if (this.#swaps.has(path)) await report.outcomes.goOnPast(new StorageError('ALREADY_EXISTS', reason), dest);
    }
    if (source && runner.leaveDirectory(directory)) this.#toMake.push(directory);
  }

  async #make(directory: Directory): Promise<void> {
    const { runner, report } = this.course;
    const source = directory.source as Found;
    try {
      await runner.makeDirectory(directory);
      if (directory.parent && isMissing(directory)) await report.made(source, this.#placeOf(directory));
    } catch (error) {
      await report.failed(error, source);
    }
  }

  #placeOf({ path }: Directory): Place {
    return { at: this.course.destination.root.child(`${path}/`), path };
  }
}
