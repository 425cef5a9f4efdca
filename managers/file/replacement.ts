import { dirname, posix } from 'node:path';
import { StorageError } from '../../src/core/errors.js';
import type { Conditions, WriteCall } from '../../src/core/manager.js';
import type { Directories } from './directories.js';
import { errno, except, hasErrno, ignore, stagingLost, unlessMissing } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, isSpecial, type Ownership, type Status } from './file-system.js';
import { Lock } from './lock.js';

/** A file system, and what one manager knows of its directories. */
export interface Disk {
  readonly fs: FileSystem;
  readonly directories: Directories;
}

const DESCRIPTOR_PATH = /^\/(dev|proc\/[^/]+)\/fd\/\d+$/;
/** So many can be added to a time, and still round away. */
const SPARE_MICROSECONDS = 500;
/** The mode of a directory such as /tmp: sticky, and writable by all. */
const PUBLIC = 0o1002;
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK', 'EISDIR', 'EXDEV'];

/** One write, from the look at its target to the rename. Its content is staged beside the target. */
export class Replacement {
  readonly fs: FileSystem;
  readonly path: string;
  readonly directory: string;
  readonly call: WriteCall;
  /** What the new file must have; with none, the umask decides. */
  readonly mode: number | undefined;
  readonly #directories: Directories;
  readonly #old: Status | undefined;
  #published = false;

  private constructor({ fs, directories }: Disk, path: string, call: WriteCall, old: Status | undefined) {
    this.fs = fs;
    this.path = path;
    this.directory = dirname(path);
    this.call = call;
    this.#directories = directories;
    this.#old = old;
    // The set-id bits were granted to other content, and perhaps by another owner.
    this.mode = call.attributes.mode ?? (old?.type === 'file' ? old.mode && old.mode & 0o777 : undefined);
  }

  /** Refuses, before any work, a write that could not take effect. */
  static async begin(disk: Disk, path: string, call: WriteCall, type: 'file' | 'symlink'): Promise<Replacement> {
    const old = await disk.fs.lstat(path).catch(except('ENOENT'));
    await checkConditions(disk.fs, path, old, call);
    if (old) await checkReplaceable(disk.fs, path, old, type);
    return new Replacement(disk, path, call, old);
  }

  /**
   * The time to give the file, unless the system's will do. That moves in ticks, and inodes are reused,
   * so two quick replacements could otherwise bring back an old version.
   */
  modified(): number | undefined {
    const { attributes, ifAbsent, ifVersion } = this.call;
    const given = attributes.modified?.getTime();
    if (given === undefined) return this.#old || ifAbsent ? uniqueNow() : undefined;
    // The same time may be given again and again, so the microseconds count the conditional writes.
    const count = ifVersion === undefined ? undefined : this.#old?.microseconds;
    return count === undefined ? given : given + ((count + 1) % SPARE_MICROSECONDS) / 1000;
  }

  /** The old file's user and group, if the staged file should be given them. */
  async ownershipFor({ ownership: staged }: Status): Promise<Ownership | undefined> {
    const old = this.#old?.type === 'file' ? this.#old.ownership : undefined;
    if (!old || (old.uid === staged?.uid && old.gid === staged.gid)) return undefined;
    // Where anyone can take a name, a stranger may have taken this one to be handed the content.
    const { mode = 0, ownership } = await this.fs.stat(this.directory);
    return (mode & PUBLIC) === PUBLIC && old.uid !== staged?.uid && old.uid !== ownership?.uid ? undefined : old;
  }

  /** Runs `create`, making the target's parents if it needs them. */
  withParents<T>(create: () => Promise<T>): Promise<T> {
    return this.#directories.within(this.directory, create);
  }

  /**
   * Gives `staged` the target's name. `claim` makes the target as a twin of `staged`, and fails if the name is
   * taken. It may be repeated after a failure.
   */
  async publish(staged: string, claim = this.fs.link?.bind(this.fs, staged, this.path)): Promise<void> {
    if (!this.#published) {
      await exclusively(this.path, () => this.#rename(staged, claim)).catch((error) => {
        throw hasErrno(error, 'ENOENT') ? stagingLost() : error;
      });
      this.#published = true;
      this.keepParents();
    }
    if (this.call.durable) await this.#directories.flush(this.directory);
  }

  get published(): boolean {
    return this.#published;
  }

  keepParents(): void {
    this.#directories.keep(this.directory);
  }

  /** Unless it is published, removes `staged` and the parents that were made for it. It never fails. */
  async discard(staged?: string): Promise<void> {
    if (this.#published) return;
    if (staged !== undefined) await this.fs.unlink(staged).catch(ignore);
    await this.#directories.undo(this.directory);
  }

  async #rename(staged: string, claim: (() => Promise<void>) | undefined): Promise<void> {
    const { ifAbsent, ifVersion } = this.call;
    if (ifAbsent && (await claim?.().then(() => true, except(...NO_HARD_LINKS)))) {
      return this.fs.unlink(staged).catch(ignore);
    }
    const { fs, path } = this;
    if (!ifAbsent && ifVersion === undefined) return fs.rename(staged, path);
    await Lock.forCommit(fs, path, async (lock) => {
      await checkConditions(fs, path, await fs.lstat(path).catch(except('ENOENT')), this.call);
      await lock.stow(staged);
      await fs.rename(lock.slot, path).catch(async (error) => {
        await lock.putBack(staged).catch(ignore);
        throw error;
      });
    });
  }
}

async function checkConditions(fs: FileSystem, path: string, old: Status | undefined, conditions: Conditions) {
  if (conditions.ifAbsent && old) throw errno('EEXIST');
  if (conditions.ifVersion === undefined) return;
  // A link has no version but that of the file which is read through it.
  const file = old?.type === 'symlink' ? await fs.stat(path).catch(unlessMissing) : old;
  if (file?.version === conditions.ifVersion) return;
  throw new StorageError('PRECONDITION_FAILED', file ? 'the file has another version' : 'the file does not exist');
}

/** Throws unless `old`, which is at `path`, may give way to something of this `type`. */
export async function checkReplaceable(fs: FileSystem, path: string, old: Status, type: Status['type']) {
  if (old.type === 'directory') throw errno('EISDIR');
  if (isSpecial(old)) throw notReplaced(`a ${old.type}`);
  if (old.type !== 'symlink' || type === 'symlink') return;
  const linked = await fs.stat(path).catch(ignore);
  if (linked && isSpecial(linked)) throw notReplaced(`a link to a ${linked.type}`);
  // /dev/stdout leads to a plain file when the output is redirected to one.
  const target = await fs.readlink(path).catch(except('EILSEQ'));
  if (target && DESCRIPTOR_PATH.test(posix.resolve(dirname(path), target))) throw notReplaced('an open descriptor');
}

function notReplaced(what: string): StorageError {
  return new StorageError('UNSUPPORTED', `it is ${what}, which a write would replace; pipe the data into it instead`);
}

let lastTick = 0;

/** Now, with a fraction from a clock that all processes share. It ticks every 2 microseconds. */
function uniqueNow(): number {
  // A test's fake timers stop both clocks.
  lastTick = Math.max(lastTick + 1, Number(process.hrtime.bigint() / 2000n));
  return Date.now() + (lastTick % SPARE_MICROSECONDS) / 1000;
}
